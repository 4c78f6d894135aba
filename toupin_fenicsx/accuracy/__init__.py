"""The error that the mesh causes, and meshes on which it is small enough."""
