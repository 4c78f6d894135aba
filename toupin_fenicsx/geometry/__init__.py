"""Points, polygons and quadrature rules on a distributed mesh."""
