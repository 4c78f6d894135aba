"""The function space, cell maps, point location, quadrature, regions and tags."""
