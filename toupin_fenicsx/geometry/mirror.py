"""Planes of symmetry."""

from typing import NamedTuple

from ..utils.arrays import Floats


class Mirror(NamedTuple):
    """The flat box that bounds a plane of symmetry."""

    lower: Floats
    upper: Floats
