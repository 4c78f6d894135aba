"""Random problems, each checked against something that the package did not compute."""

from . import balance, equivalence, invariance, lattices, references  # noqa: F401 (they register)
