"""Dislocation networks from the files of OVITO and ParaDiS."""
