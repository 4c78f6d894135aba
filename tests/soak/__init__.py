"""Random problems, each checked against something that the package did not compute."""

from . import balance, equivalence, files, invariance, lattices, references, user_code  # noqa: F401
