"""Making and reading meshes, and naming their parts."""
