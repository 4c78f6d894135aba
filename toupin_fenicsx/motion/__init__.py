"""Defects that move down the potential."""
