"""The error that the mesh causes, finer meshes, and the transfer of a problem to them."""
