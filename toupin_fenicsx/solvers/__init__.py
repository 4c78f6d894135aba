"""PETSc SNES and its preconditioners."""
