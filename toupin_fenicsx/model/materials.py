"""Materials: stored energy densities W(E, Grad E), written in UFL."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.domain import extract_unique_domain

from ..arrays import assign, non_negative
from .stiffness import ENGINEERING, VOIGT_INDEX, VOIGT_PAIRS, Stiffness

type Energy = Callable[[Any, Any], Any]


@dataclass(frozen=True, eq=False)
class Material:
    """Any material: `energy(E, grad_E)` returns a UFL scalar, and UFL differentiates it.

    `grad_E[A, B, C]` is E_AB,C. An energy that ignores `grad_E` is classical. Numbers in it are
    compiled in; wrap those that a sweep changes in `dolfinx.fem.Constant`.
    """

    energy: Energy

    def __post_init__(self) -> None:
        if not callable(self.energy):
            raise ValueError(f"energy must be a function of (E, grad_E), not {self.energy!r}.")

    def __repr__(self) -> str:
        return f"Material(energy={getattr(self.energy, '__name__', self.energy)})"


@dataclass(frozen=True, eq=False)
class Toupin(Material):
    """W = lam (tr E)^2 / 2 + mu E:E + mu l^2 |Grad E|^2 / 2, with l the `length`."""

    energy: Energy = field(init=False, repr=False)
    lam: float
    mu: float
    length: float

    def __post_init__(self) -> None:
        Stiffness.isotropic(self.lam, self.mu)
        assign(self, lam=float(self.lam), mu=float(self.mu), energy=self._density)
        assign(self, length=non_negative("length", self.length))

    def _density(self, E: Any, grad_E: Any) -> Any:
        lam, mu, length = _parameters(E, [self.lam, self.mu, self.length])
        W = lam / 2 * ufl.tr(E) ** 2 + mu * ufl.inner(E, E)
        return W + mu * length**2 / 2 * ufl.inner(grad_E, grad_E) if self.length else W


@dataclass(frozen=True, eq=False)
class Helmholtz(Material):
    """W = E:C:E / 2 + l^2 E_,K : C : E_,K / 2, with C the `stiffness` and l the `length`."""

    energy: Energy = field(init=False, repr=False)
    stiffness: Stiffness
    length: float

    def __post_init__(self) -> None:
        if not isinstance(self.stiffness, Stiffness):
            raise ValueError("stiffness must come from Stiffness.isotropic, .cubic or .voigt.")
        assign(self, length=non_negative("length", self.length), energy=self._density)

    def _density(self, E: Any, grad_E: Any) -> Any:
        rows, columns = np.triu_indices(6)
        *upper, length = _parameters(E, [*self.stiffness.matrix[rows, columns], self.length])
        slots = np.zeros((6, 6), dtype=int)
        slots[rows, columns] = slots[columns, rows] = range(len(upper))
        C = ufl.as_matrix([[upper[slot] for slot in row] for row in slots])

        def quadratic(strain: Any) -> Any:
            e = to_voigt(strain)
            return ufl.dot(e, C * e) / 2

        if not self.length:
            return quadratic(E)
        return quadratic(E) + length**2 * sum(quadratic(grad_E[:, :, k]) for k in range(3))


def _parameters(E: Any, values: list[float]) -> list[Any]:
    """Numbers as UFL constants, so that new values need no new kernel."""
    domain = extract_unique_domain(E)
    return values if domain is None else list(fem.Constant(domain, np.array(values)))


def to_voigt(strain: Any) -> Any:
    """The six engineering strains of a symmetric UFL tensor."""
    pairs = zip(ENGINEERING.tolist(), VOIGT_PAIRS, strict=True)
    return ufl.as_vector([factor * strain[pair] for factor, pair in pairs])


def from_voigt(entries: Any, *, strain: bool) -> Any:
    """The symmetric tensor of six strains or stresses; further axes of `entries` follow its two."""
    factors = (1 / ENGINEERING).tolist() if strain else [1.0] * 6
    rows = [factor * entries[i, ...] for i, factor in enumerate(factors)]
    return ufl.as_tensor([[rows[i] for i in row] for row in VOIGT_INDEX])
