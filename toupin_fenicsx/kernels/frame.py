"""A density's inputs on a cell of a grid, in terms of that cell's sizes along the grid's axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.lattice import Lattice
from .graph import ZERO, Input, Scalar, read

FRAME = "frame"


class Frame(NamedTuple):
    """The gradients of the grid's coordinates, their lengths, and the volume of its unit axes.

    `known` has those of the 13 numbers that are 0 or 1. They are compiled in, so a box pays
    nothing for the others, which are None here and are read from the constant `FRAME`.
    """

    known: tuple[int | None, ...]

    @classmethod
    def of(cls, lattice: Lattice) -> tuple[Frame, Floats]:
        gradients, volume = lattice.inverse, lattice.volume / lattice.sides.prod()
        values = np.array([*gradients.ravel(), *np.linalg.norm(gradients, axis=0), volume])
        known = (next((n for n in (0, 1) if abs(value - n) < 1e-14), None) for value in values)
        return cls(tuple(known)), values

    def _number(self, index: int) -> Scalar:
        known = self.known[index]
        return read(Input(FRAME, index)) if known is None else Scalar(known)

    def measure(self, normal: int | None) -> Scalar:
        """A cell's volume, or the area of its facet across the axis `normal`."""
        measure = self._number(12)
        for axis in range(3):
            measure = measure * (self._number(9 + axis) if axis == normal else _size(axis))
        return measure

    def on_cell(self, entry: Input, normal: int | None) -> Scalar:
        """The '+' cell of a facet is the lower along its normal."""

        def size(axis: int) -> Scalar:
            return _size(axis, entry.side if axis == normal else 0)

        def derivative(by_position: tuple[int, ...], by_reference: tuple[int, ...]) -> Scalar:
            if not by_position:
                return read(entry._replace(derivative=tuple(sorted(by_reference))))
            *others, j = by_position
            factors = [self._number(3 * j + axis) / size(axis) for axis in range(3)]
            parts = (
                f * derivative(tuple(others), (*by_reference, a)) for a, f in enumerate(factors)
            )
            return sum(parts, ZERO)

        if entry.source == "FacetNormal":
            assert normal is not None
            outwards = self._number(3 * entry.component + normal) / self._number(9 + normal)
            return Scalar((-1) ** entry.side) * outwards
        if entry.source == "FacetArea":
            return self.measure(normal)
        if entry.source == "CellVolume":
            return self._number(12) * size(0) * size(1) * size(2)
        return derivative(entry.derivative, ())


def _size(axis: int, side: int = 0) -> Scalar:
    return read(Input("size", axis, side=side))
