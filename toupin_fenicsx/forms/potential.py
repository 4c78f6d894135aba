"""The discrete potential: stored energy less the work of loads and dipoles."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem, la

from ..arrays import Floats
from ..geometry.space import Space, owned_part, set_owned
from ..kernels.ffcx import FFCxIntegral
from ..kernels.tuned import TunedIntegral
from ..meshes.regions import Region, measure_on
from ..model.conditions import Condition
from ..model.defect import Defect
from ..model.materials import Material
from ..parallel import summed
from .boundary import Boundary
from .density import Density
from .dipoles import DipoleVector
from .moduli import Moduli
from .resolution import check_resolution
from .snapshots import Snapshots
from .sources import Sources
from .spread import PlasticField
from .strain_energy import StrainEnergy

type Integral = TunedIntegral | FFCxIntegral


@dataclass(frozen=True)
class Energies:
    """`strain` is the integral of W(E, 0), and `gradient` the rest, facet terms included."""

    strain: float
    gradient: float
    work: float

    @property
    def total(self) -> float:
        return self.strain + self.gradient

    @property
    def potential(self) -> float:
        return self.total - self.work

    def __str__(self) -> str:
        names = ("strain", "gradient", "total", "work", "potential")
        return "\n".join(f"{name:<10}{getattr(self, name): .6e}" for name in names)


class Potential:
    """Nodal arrays have the shape (owned node, 3). Everything but the state is fixed."""

    def __init__(
        self,
        space: Space,
        material: Material,
        defects: Sequence[Defect],
        conditions: Sequence[Condition],
        *,
        linear: bool,
        tuned: bool,
    ) -> None:
        self.space, self.linear = space, linear
        self.snapshots = Snapshots(space)
        density = Density(space, material, self.snapshots)
        self.moduli = Moduli(space, density)
        self.is_gradient = self.moduli.largest_gradient > 0
        if self.is_gradient and space.degree == 1:
            raise ValueError(
                "Elements of degree 1 have no strain gradient: use degree 2 or more, or length=0."
            )
        self.is_tuned = tuned and space.grid is not None and density.highest_degree <= space.degree

        self.sources = sources = Sources(space, defects)
        self.boundary = boundary = Boundary(space, conditions, self.snapshots, self.is_gradient)
        dipoles = DipoleVector(space, self.moduli, distortion=bool(sources.spread))
        for each in sources.dipoles():
            dipoles.add(each)
        check_resolution(space, sources, self.moduli.layer_width)
        self.dipole_forces = dipoles.forces()
        self.loads = boundary.forces + boundary.moments + self.dipole_forces

        self.energy = StrainEnergy(space, density, linear, spread=bool(sources.spread))
        self._structure = density.structure, linear, bool(sources.spread), self.is_gradient
        self.energy.set_penalty(self.moduli.largest_gradient)
        self.plastic = PlasticField(space, sources.spread, boundary) if sources.spread else None
        self.held, self.held_values = boundary.held, boundary.held_values
        if self.plastic is not None:
            self.held_values = self.held * (self.held_values - self.plastic.on_boundary)
            self.on_distortion = dipoles.on_distortion() + boundary.moments_on_distortion()
        self._factor = fem.Constant(space.mesh, 0.0)
        self.set_load_factor(1.0)

    @property
    def state(self) -> Floats:
        return owned_part(self.energy.u)

    @state.setter
    def state(self, values: Floats) -> None:
        set_owned(self.energy.u, values)

    def set_load_factor(self, factor: float) -> None:
        """Scale the Burgers vectors of spread cores and the held slopes."""
        if self.plastic is not None and factor != self._factor.value:
            beta = self.plastic.beta
            values = factor * beta if self.linear else self.plastic.inverse_less_one(factor)
            set_owned(self.energy.plastic, values)
        self._factor.value = factor

    def _integral(self, purpose: str, cell: Any, facet: Any = None, by: Any = None) -> Integral:
        structure = purpose, self._structure, self.is_tuned
        if self.is_tuned:
            return TunedIntegral(self.space, purpose, cell, facet, by, structure)
        terms = [(cell, self.space.measure("dx"))]
        if facet is not None:
            terms.append((facet, self.space.measure("dS")))
        return FFCxIntegral(self.space, purpose, terms, by, structure)

    def _with_facets(self, purpose: str, cell: Any, by: Any = None) -> list[Integral]:
        facet = self.energy.interior_facet() if self.is_gradient else None
        integrals = [self._integral(purpose, cell, facet, by)]
        for facets, components, value in self.boundary.slopes:
            mask = fem.Constant(self.space.mesh, np.isin(range(3), components).astype(float))
            density = self.energy.held_slope(self._factor * value, mask)
            terms = [(density, measure_on(self.space, Region(2, facets)))]
            integrals.append(FFCxIntegral(self.space, "a held slope", terms, by))
        return integrals

    @functools.cached_property
    def residual_integrals(self) -> list[Integral]:
        return self._with_facets("the residual", self.energy.cell, self.energy.u)

    @functools.cached_property
    def _forces(self) -> Any:
        return la.vector(self.space.index_map, 3)

    def internal_forces(self) -> Floats:
        """The stored energy's derivative by the state."""
        return self._added_up(self.residual_integrals, self._forces)

    def derivative_by_plastic(self) -> Floats:
        """The stored energy's derivative (owned node, 9) by the nodal values of Fp^-1."""
        integrals = self._with_facets("forces", self.energy.cell, self.energy.plastic)
        return self._added_up(integrals, la.vector(self.space.index_map, 9))

    def _added_up(self, integrals: list[Integral], vector: Any) -> Floats:
        vector.array[:] = 0
        for integral in integrals:
            integral.add_to(vector.array)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(-1, vector.block_size)[: self.space.owned_nodes].copy()

    @functools.cached_property
    def _inverted_volume(self) -> Integral:
        return self._integral("det F", self.energy.inverted)

    def is_inverted(self) -> bool:
        """Whether det F <= 0 at some quadrature point. Linear kinematics has no such limit."""
        return not self.linear and summed(self.space.comm, self._inverted_volume.value()) > 0

    def energies(self) -> Energies:
        energy = self.energy
        strain = self._integral("the strain energy", energy.without_gradient).value()
        gradient = 0.0
        if self.is_gradient:
            rest = self._with_facets("the gradient energy", energy.cell - energy.without_gradient)
            gradient = sum(integral.value() for integral in rest)
        work = np.vdot(self.loads, self.state)
        if self.plastic is not None:
            work += np.vdot(self.boundary.forces, self.plastic.on_boundary)
            work += np.vdot(self.on_distortion, self.plastic.beta)
        return Energies(*summed(self.space.comm, [strain, gradient, work]).tolist())
