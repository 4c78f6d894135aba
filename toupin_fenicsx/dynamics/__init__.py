"""Defects that move down the potential: integrators, remeshing and collisions."""
