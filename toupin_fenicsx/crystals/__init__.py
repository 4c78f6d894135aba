"""Real metals: their constants and lattices, and atoms made from a solution."""
