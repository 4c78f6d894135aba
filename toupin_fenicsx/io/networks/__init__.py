"""Dislocation networks in the files of OVITO, ParaDiS and ExaDiS."""
