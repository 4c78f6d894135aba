"""The stored energy as UFL densities: in cells, on interior facets, and where a slope is held."""

from typing import Any

import ufl
from dolfinx import fem

from ..geometry.space import Space
from ..model.materials import from_voigt, to_voigt
from ..model.stiffness import ENGINEERING
from .density import Density

# On the boundary one cell gives the whole double stress, not half: its square is four times larger.
SLOPE_PENALTY = 4.0


class StrainEnergy:
    """The densities for the unknown `u`.

    With spread cores, `plastic` is Fp^-1 - 1, and the strains are the elastic ones. Differences
    from the identity are carried throughout, or strains of 1e-8 would drown in round-off.
    """

    def __init__(self, space: Space, density: Density, linear: bool, spread: bool) -> None:
        self.space, self.linear = space, linear
        self.u = fem.Function(space.vectors, name="u")
        self.plastic = fem.Function(space.tensors) if spread else None
        self._penalty = fem.Constant(space.mesh, 0.0)

        one, H = ufl.Identity(3), ufl.grad(self.u)
        self._to_lattice, volume = one, 1.0
        if self.plastic is not None and linear:
            H = H + self.plastic
        elif self.plastic is not None:
            H = H + self.plastic + H * self.plastic
            self._to_lattice = one + self.plastic
            volume = 1 / ufl.det(self._to_lattice)
        self._H, self.F = H, one + H
        self._turn = one if linear else self.F
        strain = to_voigt(ufl.sym(H) if linear else (H + H.T + H.T * H) / 2)

        self._strain, self._gradient = ufl.variable(strain), ufl.variable(ufl.grad(strain))
        self._lattice_gradient = ufl.variable(self._gradient * self._to_lattice)
        self.W = density(self._strain, self._lattice_gradient)
        self.cell = self.W * volume
        self.without_gradient = density(strain, ufl.zero(6, 3)) * volume
        self.inverted = ufl.conditional(ufl.gt(ufl.det(self.F), 0), 0.0, 1.0)

    def set_penalty(self, gradient_modulus: float) -> None:
        p = self.space.degree
        factor = 2 * (p**2 - 1) / 3 if self.space.cells.is_simplex else p**2
        self._penalty.value = factor * gradient_modulus

    @property
    def penalty(self) -> float:
        """Times a cell's facet area over its volume, this is that cell's share of eta."""
        return float(self._penalty.value)

    def _eta_and_double_stress(self) -> tuple[Any, Any]:
        mesh = self.space.mesh
        eta = self._penalty * ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
        return eta, ufl.diff(self.cell, self._gradient)

    def interior_facet(self) -> Any:
        """The C0 interior penalty. Written in E, it is a potential and ignores rotations."""
        eta, T = self._eta_and_double_stress()
        jump, N = self._strain("+") - self._strain("-"), ufl.FacetNormal(self.space.mesh)("+")
        squared = sum(jump[i] ** 2 / factor for i, factor in enumerate(ENGINEERING.tolist()))
        return (eta("+") + eta("-")) * squared / 2 - ufl.dot(ufl.avg(T) * N, jump)

    def held_slope(self, value: Any, mask: Any) -> Any:
        """Nitsche's terms for Du = `value` in the components where `mask` is 1."""
        eta, T = self._eta_and_double_stress()
        N = ufl.FacetNormal(self.space.mesh)
        gap = ufl.elem_mult(mask, self._displacement_gradient() * N - value)
        change = to_voigt(ufl.sym(self._turn.T * ufl.outer(gap, N) * self._to_lattice))
        return SLOPE_PENALTY * eta * ufl.dot(gap, gap) / 2 - ufl.dot(T * N, change)

    def _displacement_gradient(self) -> Any:
        if self.plastic is None or self.linear:
            return self._H
        return ufl.grad(self.u) + self.plastic * ufl.inv(self._to_lattice)

    def fields(self) -> dict[str, Any]:
        """What can be sampled, besides u."""
        S = from_voigt(ufl.diff(self.W, self._strain), strain=False)
        T = from_voigt(ufl.diff(self.W, self._lattice_gradient), strain=False)
        i, A, B, K, L = ufl.indices(5)
        P = self._turn * S
        if not self.linear:
            P += ufl.as_tensor(
                ufl.grad(self._H)[i, B, L] * self._to_lattice[L, K] * T[A, B, K], (i, A)
            )
        return {
            "F": self.F,
            "E": from_voigt(self._strain, strain=True),
            "S": S,
            "P": P,
            "B": ufl.as_tensor(self._turn[i, A] * T[A, B, K], (i, B, K)),
            "cauchy": P if self.linear else P * self.F.T / ufl.det(self.F),
            "W": self.W,
        }
