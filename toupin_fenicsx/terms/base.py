"""What every part of the potential offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..utils.arrays import Floats


@dataclass(frozen=True)
class Energies:
    """`strain` is the integral of W(E, 0), and `gradient` the rest, facet terms included.

    `fault` is that of stacking faults, and `total` the sum of the three.
    """

    strain: float = 0.0
    gradient: float = 0.0
    work: float = 0.0
    fault: float = 0.0

    @property
    def total(self) -> float:
        return self.strain + self.gradient + self.fault

    @property
    def potential(self) -> float:
        return self.total - self.work

    def __str__(self) -> str:
        names = ("strain", "gradient", *["fault"] * bool(self.fault), "total", "work", "potential")
        return "\n".join(f"{name:<10}{getattr(self, name): .6e}" for name in names)


class Term(ABC):
    """It never changes. `load` is the share of the loads and defects that is applied.

    A state is a vector of this rank's `Unknowns`. Energies are this rank's part.
    """

    @abstractmethod
    def energies(self, state: Floats, load: float) -> Energies: ...

    def potential(self, state: Floats, load: float) -> float:
        return self.energies(state, load).potential

    @abstractmethod
    def residual(self, state: Floats, load: float) -> Floats:
        """The potential's derivative by the state."""

    def tangent(self, state: Floats, load: float, direction: Floats) -> Floats | float:
        """The residual's derivative along `direction`."""
        return 0.0


@dataclass(frozen=True, eq=False)
class DeadLoad(Term):
    """Forces that do not depend on the state, and their work `beyond` it, as on a cut's step."""

    forces: Floats
    beyond: float = 0.0

    @classmethod
    def sum(cls, loads: Sequence[DeadLoad]) -> DeadLoad:
        first, *others = (load.forces for load in loads)
        return cls(sum(others, first), sum(load.beyond for load in loads))

    def energies(self, state: Floats, load: float) -> Energies:
        return Energies(work=load * float(self.forces @ state) + load**2 * self.beyond)

    def residual(self, state: Floats, load: float) -> Floats:
        return -load * self.forces
