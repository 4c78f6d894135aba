"""Arrays, MPI, and the edges of DOLFINx's interface."""
