"""Polygons and lattices, with no mesh."""
