"""The parts of the potential, and the constraints on its unknowns."""
