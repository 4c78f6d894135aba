"""Boundary conditions and loads.

`where` is a face of the bounding box ("x_min" ... "z_max"), "boundary", two faces for their edge,
a group of the mesh file, `(meshtags, id)`, or a function of x as in DOLFINx. `value` is a number,
a vector, a function of x, or a DOLFINx or UFL object. `components` count from 0; a `value` has
one entry for each of them, or three, or one for all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import ufl

from ..arrays import assign, brief, checked


class ConditionTerms(Protocol):
    """The terms that a condition can add to a problem."""

    def hold_displacement(self, condition: Condition) -> None: ...

    def hold_slope(self, condition: Condition) -> None: ...

    def force(self, condition: Condition, dimension: int) -> None: ...

    def moment(self, condition: Condition) -> None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Condition(ABC):
    where: Any
    value: Any = 0.0
    components: Any = None

    def __post_init__(self) -> None:
        given = range(3) if self.components is None else np.atleast_1d(self.components).tolist()
        if not given or len(set(given)) < len(given) or not set(given) <= {0, 1, 2}:
            raise ValueError(
                f"components of {type(self).__name__} must be some of 0, 1 and 2, each once, "
                f"not {self.components!r}."
            )
        assign(self, components=tuple(map(int, given)))
        if isinstance(self.value, list | tuple) and any(map(is_symbolic, self.value)):
            assign(self, value=ufl.as_vector(self.value))
        shapes = dict.fromkeys([(), (len(given),), (3,)])
        name = f"The value of {type(self).__name__}"
        if is_symbolic(self.value):
            if self.value.ufl_shape not in shapes:
                raise ValueError(f"{name} has shape {self.value.ufl_shape}: give {list(shapes)}.")
        elif not callable(self.value):
            assign(self, value=checked(name, self.value, *shapes))

    @abstractmethod
    def add_to(self, terms: ConditionTerms) -> None: ...

    def __repr__(self) -> str:
        parts = [] if self.where is None else [describe(self.where)]
        parts.append(describe(self.value))
        if len(self.components) < 3:
            parts.append(f"components={list(self.components)}")
        return f"{type(self).__name__}({', '.join(parts)})"


class Displacement(Condition):
    """Holds u on faces or edges."""

    def add_to(self, terms: ConditionTerms) -> None:
        terms.hold_displacement(self)


class Slope(Condition):
    """Holds Du = (Grad u) N on faces, N being the outward normal. It needs a gradient material."""

    def add_to(self, terms: ConditionTerms) -> None:
        terms.hold_slope(self)


class Traction(Condition):
    """A dead force per unit reference area."""

    def add_to(self, terms: ConditionTerms) -> None:
        terms.force(self, dimension=2)


class Moment(Condition):
    """A dead double force per unit reference area, which works on Du."""

    def add_to(self, terms: ConditionTerms) -> None:
        terms.moment(self)


class LineForce(Condition):
    """A dead force per unit reference length of an edge."""

    def add_to(self, terms: ConditionTerms) -> None:
        terms.force(self, dimension=1)


@dataclass(frozen=True, eq=False, repr=False)
class BodyForce(Condition):
    """A dead force per unit reference volume."""

    where: Any = field(default=None, init=False)

    def add_to(self, terms: ConditionTerms) -> None:
        terms.force(self, dimension=3)


def is_symbolic(value: Any) -> bool:
    return isinstance(value, ufl.core.expr.Expr)


def describe(item: Any) -> str:
    """A `where` or a `value` in a few characters."""
    if isinstance(item, np.ndarray):
        return brief(item) if item.ndim else f"{item:g}"
    if isinstance(item, list | tuple):
        return "(" + ", ".join(map(describe, item)) + ")"
    if isinstance(item, str | int | np.integer):
        return repr(item) if isinstance(item, str) else str(item)
    return getattr(item, "__name__", f"<{type(item).__name__}>")
