"""The discrete potential as a sum of terms, with the constraints on its state."""

import functools
from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from .fem.space import Space
from .kernels.backends import discretisation
from .model.conditions import Condition
from .model.defects.base import Defect
from .model.materials.energies import Material
from .sources.base import FaultSource, InclusionSource, Sources, SpreadSource
from .sources.dipoles.assembly import DipoleContext, DipoleVector
from .sources.nonsingular.plastic_distortion import PlasticField
from .sources.resolution import check_convergence, check_resolution
from .terms.base import DeadLoad, Energies, Term
from .terms.boundary import Boundary
from .terms.coefficients import FrozenCoefficients
from .terms.constraints import Constraints
from .terms.density import EnergyDensity
from .terms.interior_penalty import Penalty
from .terms.kinematics import KINEMATICS
from .terms.mean_strain import PeriodicUnknowns, dirichlet_data, mean_stress_load
from .terms.moduli import Moduli
from .terms.stored_energy import EnergyForms, StoredEnergy, nitsche_term
from .terms.unknowns import Unknowns
from .utils.arrays import Floats, total
from .utils.parallel import allreduce_max, allreduce_sum, first_of


class ProblemSpec(NamedTuple):
    """A problem as the user posed it, apart from its mesh and degree."""

    material: Material
    defects: Sequence[Defect]
    conditions: Sequence[Condition]
    kinematics: str
    kernels: str


class System:
    """Nothing in it changes after it is built, so solutions and solvers can share it."""

    def __init__(
        self, space: Space, description: ProblemSpec, like: "System | None" = None
    ) -> None:
        """`like` has the same mesh, materials and inclusions. What it read of them is kept."""
        material, defects, conditions, kinematics, kernels = self.description = description
        self.space, self.comm = space, space.comm
        self.coefficients: FrozenCoefficients = (
            like.coefficients.inherited(space) if like else FrozenCoefficients(space)
        )
        self.sources = sources = Sources(space, defects, coefficients := self.coefficients)
        phases, linear = (
            [s.phase for s in sources.of(InclusionSource)],
            KINEMATICS[kinematics].is_linear,
        )
        density: EnergyDensity = (
            like.body.density
            if like
            else EnergyDensity(space, material, phases, coefficients, linear)
        )
        self.moduli: Moduli = like.moduli if like else Moduli(space, density)
        moduli = self.moduli
        self.penalty = Penalty(space, moduli) if moduli.is_gradient else None
        self.boundary = boundary = Boundary(space, conditions, coefficients, moduli.is_gradient)
        self.unknowns = PeriodicUnknowns(space) if sources.box.is_periodic else Unknowns(space)

        self.dipole_context = DipoleContext(space, moduli, density.eigenstrains, boundary.mirrors)
        spread = sources.of(SpreadSource)
        dipoles = DipoleVector(self.dipole_context, distortion=bool(spread))
        for each in sources.dipoles():
            dipoles.add(each)
        check_resolution(space, sources, moduli.layer_width)
        self.plastic = PlasticField(space, sources.box, spread, boundary) if spread else None
        beta = None if self.plastic is None else self.plastic.beta
        self.kinematics = KINEMATICS[kinematics](self.unknowns, beta)
        self.is_quadratic = self.kinematics.is_linear and moduli.is_quadratic
        check_convergence(space, sources, moduli, self.kinematics.is_linear)

        self.body: EnergyForms = EnergyForms(self.kinematics, density, self.penalty)
        self.discretisation = discretisation(space, kernels, density.highest_degree)
        self.stored = StoredEnergy(self.body, self.discretisation)
        self.elastic = [self.stored, *(nitsche_term(self.body, slope) for slope in boundary.slopes)]
        self.dipoles = dipoles.term(self.unknowns)
        self.constraints, loads = self._constraints_and_loads(dipoles)
        self.terms: list[Term] = [
            *self.elastic,
            *(s.term for s in sources.of(FaultSource)),
            DeadLoad.sum([self.dipoles, *loads]),
        ]

    def _constraints_and_loads(self, dipoles: DipoleVector) -> tuple[Constraints, list[DeadLoad]]:
        unknowns, boundary = self.unknowns, self.boundary
        values: Floats = boundary.dirichlet_values
        constant_work = 0.0
        if self.plastic is not None:
            # Conditions mean the whole displacement, and so the cuts' part of it too.
            self.on_distortion = dipoles.on_distortion() + boundary.moments_on_distortion()
            values = values - self.plastic.on_boundary
            constant_work = float(np.vdot(boundary.forces, self.plastic.on_boundary))
            constant_work += float(np.vdot(self.on_distortion, self.plastic.beta))
        loads = [DeadLoad(unknowns.from_nodal(boundary.forces + boundary.moments), constant_work)]
        if isinstance(unknowns, PeriodicUnknowns):
            dirichlet_mask, values = dirichlet_data(unknowns, boundary, values)
            loads.append(mean_stress_load(unknowns, boundary, dirichlet_mask))
        else:
            dirichlet_mask, values = boundary.dirichlet_mask.ravel(), values.ravel()
        finite = not self.kinematics.is_linear
        constraints = Constraints(unknowns, dirichlet_mask, values, boundary.slopes, finite)
        double = boundary.moments + unknowns.nodal(self.dipoles.forces)
        constraints.nullspace.refuse_imbalance(boundary.forces, double)
        return constraints, loads

    def residual(self, state: Floats, load_factor: float) -> Floats:
        first, *others = (term.residual(state, load_factor) for term in self.terms)
        for other in others:
            first += other
        return first

    def tangent(self, state: Floats, load_factor: float, direction: Floats) -> Floats:
        first, *others = (term.tangent(state, load_factor, direction) for term in self.elastic)
        return sum(others, first)

    def potential(self, state: Floats, load_factor: float) -> float:
        return float(
            allreduce_sum(self.comm, sum(term.potential(state, load_factor) for term in self.terms))
        )

    def energies(self, state: Floats, load_factor: float) -> Energies:
        sums = np.sum([astuple(term.energies(state, load_factor)) for term in self.terms], axis=0)
        return Energies(*allreduce_sum(self.comm, sums).tolist())

    def means(self, state: Floats, load_factor: float) -> Floats | None:
        """The mean strain and the mean stress, if the body is periodic."""
        if not isinstance(cell := self.unknowns, PeriodicUnknowns):
            return None
        forces = total(term.residual(state, load_factor) for term in (*self.elastic, self.dipoles))
        return np.array([cell.mean_strain(state), cell.mean_stress(forces)])

    def is_inverted(self, state: Floats, load_factor: float) -> bool:
        """Whether det F <= 0 at some quadrature point."""
        return bool(allreduce_sum(self.comm, self.stored.inverted_volume(state, load_factor)) > 0)

    def most_compressed(self, state: Floats) -> Floats:
        """The centre of the cell in which the smooth displacement leaves the least volume."""
        mesh, values = self.space.cells, self.unknowns.values(state)
        cells, volumes = np.arange(mesh.owned), np.full(mesh.owned, np.inf)
        for corner in 0.9 * mesh.reference_corners + 0.1 * mesh.reference_centre:
            H = self.unknowns.gradient_at(values, cells, np.tile(corner, (len(cells), 1)))
            volumes = np.fmin(volumes, np.linalg.det(np.eye(3) + H))
        least = -allreduce_max(self.comm, -volumes.min(initial=np.inf))
        return first_of(self.comm, mesh.centres()[cells[volumes == least]])

    @functools.cached_property
    def imposed_strain(self) -> float:
        """The largest strain that is there with no displacement. Its round-off never goes away."""
        parts = [self.dipole_context.eigenstrains, self.moduli.rest_strain]
        parts += [] if self.plastic is None else [self.plastic.beta]
        return float(allreduce_max(self.comm, max(np.abs(part).max(initial=0) for part in parts)))
