"""The conditions, turned into Dirichlet nodes, prescribed slopes and load vectors."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..errors import ResolutionWarning, warn
from ..fem.regions import Region, edges_of, incidence, measure_on, nodes_of, select
from ..fem.space import Space
from ..kernels.ffcx import compiled
from ..model.conditions import Condition, Displacement, MeanCondition, Slope, describe
from ..model.where import Where
from ..utils.arrays import Floats, Ints
from ..utils.parallel import allgather_rows, allreduce_any, allreduce_max, allreduce_sum
from . import condition_values
from .coefficients import FrozenCoefficients


class Placed(NamedTuple):
    """A condition on its region, with its value: a UFL vector, or numbers at the region's nodes."""

    condition: Condition
    region: Region
    value: Expr


class NormalDerivativeBC(NamedTuple):
    facets: Ints
    components: tuple[int, ...]
    value: Expr


class Mirror(NamedTuple):
    """The flat box that bounds a plane of symmetry."""

    lower: Floats
    upper: Floats


class AffinePart(NamedTuple):
    """A prescribed displacement grows by `gradient` times any period."""

    condition: Condition
    gradient: Floats


class Boundary:
    """Collects the terms of the conditions. Its arrays run over the owned nodes."""

    def __init__(
        self,
        space: Space,
        conditions: Sequence[Condition],
        coefficients: FrozenCoefficients,
        gradient: bool,
    ) -> None:
        self._space, self._coefficients, self._gradient = space, coefficients, gradient
        self._displacements: list[Placed] = []
        self._slopes: list[Placed] = []
        self._forces: list[Placed] = []
        self._moments: list[Placed] = []
        self.mirrors: list[Mirror] = []
        self.affine_parts: list[AffinePart] = []
        self.means: list[tuple[MeanCondition, Floats]] = []
        for condition in conditions:
            condition.add_to(self)

        self.dirichlet_mask = np.zeros((space.owned_nodes, 3), dtype=bool)
        self.dirichlet_values = np.zeros((space.owned_nodes, 3))
        self._merge_displacements()
        self.slopes = self._merge_slopes()
        self.forces = self._assembled(self._forces, self._work_of_force, space.vectors)
        self.moments = self._assembled(self._moments, self._work_of_moment, space.vectors)
        self._refuse_load_on_dirichlet(self._forces, self._displacements)
        self._refuse_load_on_dirichlet(self._moments, self._slopes)

    def add_dirichlet(self, condition: Condition) -> None:
        region = self._select(condition, (2, 1, 3))
        nodes = nodes_of(self._space, region)
        value = np.zeros((self._space.local_nodes, 3))
        value[nodes], affine_part = condition_values.at_nodes(
            self._space, condition, nodes, self._coefficients
        )
        self.affine_parts.append(AffinePart(condition, affine_part))
        self._displacements.append(Placed(condition, region, value))

    def add_normal_derivative(self, condition: Condition) -> None:
        self._slopes.append(self._placed_double(condition))

    def force(self, condition: Condition, dimension: int) -> None:
        self._forces.append(self._placed(condition, dimension))
        if dimension == 1 and not self._gradient:
            warn(
                f"In a classical material {condition} moves its edge, and does work, without "
                "bound as the mesh is refined. Use a Traction, or a length above zero.",
                ResolutionWarning,
            )

    def moment(self, condition: Condition) -> None:
        self._moments.append(self._placed_double(condition))

    def mirror(self, condition: Condition) -> None:
        space, facets = self._space, self._placed(condition, 2).region.entities
        corners = space.facets.entity_corners(2, facets).reshape(-1, 3)
        low, high = (
            s * allreduce_max(space.comm, (s * corners).max(axis=0, initial=-np.inf))
            for s in (-1, 1)
        )
        axis = int((high - low).argmin())
        if high[axis] - low[axis] > 100 * space.cells.tolerance:
            raise ValueError(
                f"{condition} must select one plane that is normal to X1, X2 or X3. Give each "
                "plane a Symmetry of its own, and turn the body to put it along the axes."
            )
        self.mirrors.append(Mirror(low, high))
        self.add_dirichlet(Displacement(condition.where, 0.0, [axis]))
        if self._gradient:
            self.add_normal_derivative(
                Slope(condition.where, 0.0, [i for i in range(3) if i != axis])
            )

    def mean(self, condition: MeanCondition) -> None:
        if not self._space.cells.periods.size:
            raise ValueError(
                f"{condition} needs a periodic body, from cell_mesh or box_mesh(periodic=...). "
                "On this one, use Traction or Displacement."
            )
        value = condition.value
        if isinstance(value, fem.Constant):
            value = self._coefficients.frozen(value).value
            condition.tensor(value)  # checks it
        self.means.append((condition, value))

    def value_of(self, condition: Condition) -> Expr:
        """As a UFL vector in terms of copies, so as it was read."""
        space, placed = (
            self._space,
            self._displacements + self._slopes + self._forces + self._moments,
        )
        value = next(each.value for each in placed if each.condition is condition)
        if not isinstance(value, np.ndarray):
            return value
        nodes, cells = space.vectors.dofmap.list, np.arange(len(space.cells.corners))
        shifts = (
            space.cells.positions_of(cells, space.vectors.element.interpolation_points)
            - space.nodes[nodes]
        )
        return space.discontinuous(
            value[nodes] + shifts @ dict(self.affine_parts)[condition].T, space.degree
        )

    def reaction_weights(self, where: Where) -> Floats:
        """Of each owned node's reactions, which the Dirichlet entities at that node share."""
        space, region = self._space, select(self._space, where, (2, 1, 3))
        inside, total = np.zeros((2, space.owned_nodes, 3))
        for i, dimension in itertools.product(
            range(3), {d.region.dimension for d in self._displacements}
        ):
            dirichlet_mask = [
                each.region.entities
                for each in self._displacements
                if i in each.condition.components and each.region.dimension == dimension
            ]
            entities = np.unique(np.concatenate([region.entities[:0], *dirichlet_mask]))
            total[:, i] += incidence(space, Region(dimension, entities))
            if dimension == region.dimension:
                chosen = Region(dimension, np.intersect1d(entities, region.entities))
                inside[:, i] += incidence(space, chosen)
        if not allreduce_any(space.comm, inside.any()):
            raise ValueError(
                f"No Displacement or Symmetry holds {describe(where)}, so it has no reaction. "
                "Name it as the condition does."
            )
        return inside / np.maximum(total, 1)

    @property
    def dirichlet_regions(self) -> list[Region]:
        return [placed.region for placed in self._displacements + self._slopes]

    def moments_on_distortion(self) -> Floats:
        """The moments' work per nodal value of a distortion that is added to Grad u."""
        N = ufl.FacetNormal(self._space.mesh)
        return self._assembled(self._moments, lambda M, w: ufl.dot(M, w * N), self._space.tensors)

    def _select(self, condition: Condition, dimensions: tuple[int, ...]) -> Region:
        return self._coefficients.select(condition, dimensions)

    def _placed(self, condition: Condition, dimension: int) -> Placed:
        space = self._space
        if condition.where is None:
            region = Region(3, np.arange(space.cells.owned))
        else:
            region = self._select(condition, (dimension,))
        if dimension == 2 and allreduce_any(
            space.comm, not space.facets.is_exterior[region.entities].all()
        ):
            raise ValueError(f"{condition} selects facets inside the body: keep to its boundary.")
        return Placed(
            condition,
            region,
            condition_values.symbolic(space, condition, region, self._coefficients),
        )

    def _placed_double(self, condition: Condition) -> Placed:
        if not self._gradient:
            raise ValueError(
                f"{condition} has no meaning in a classical material: give a length above zero, "
                "or leave it out."
            )
        return self._placed(condition, 2)

    @staticmethod
    def _work_of_force(force: Expr, w: Expr) -> Expr:
        return ufl.dot(force, w)

    def _work_of_moment(self, moment: Expr, w: Expr) -> Expr:
        return ufl.dot(moment, ufl.grad(w) * ufl.FacetNormal(self._space.mesh))

    def _assembled(
        self,
        loads: list[Placed],
        work: Callable[[Expr, Expr], Expr],
        function_space: fem.FunctionSpace,
    ) -> Floats:
        space = self._space
        local = np.zeros((space.local_nodes, function_space.dofmap.bs))
        for condition, region, value in loads:
            integrand = work(value, ufl.TestFunction(function_space))
            form = compiled(space, type(condition).__name__, integrand * measure_on(space, region))
            fem.assemble_vector(local.reshape(-1), form)
            if allreduce_any(space.comm, not np.isfinite(local).all()):
                raise ValueError(f"The value of {condition} is NaN or infinite somewhere: mend it.")
        return space.owned_sum(local) if loads else local[: space.owned_nodes]

    def _shared(self, first: Placed, second: Placed) -> Region | None:
        """The facets or edges on which both conditions set one component."""
        if not set(first.condition.components) & set(second.condition.components):
            return None
        a, b = first.region, second.region
        if a.dimension != b.dimension:
            a, b = edges_of(self._space, a), edges_of(self._space, b)
        shared = Region(a.dimension, np.intersect1d(a.entities, b.entities))
        return shared if allreduce_any(self._space.comm, len(shared.entities)) else None

    def _merge_displacements(self) -> None:
        space = self._space
        scale = allreduce_max(
            space.comm, max((abs(d.value).max(initial=0) for d in self._displacements), default=0)
        )
        for index, later in enumerate(self._displacements):
            for earlier in self._displacements[:index]:
                if (shared := self._shared(earlier, later)) is not None:
                    both = list(set(earlier.condition.components) & set(later.condition.components))
                    gap = (earlier.value - later.value)[nodes_of(space, shared)][:, both]
                    if allreduce_any(space.comm, (np.abs(gap) > 1e-9 * scale).any()):
                        raise _contradiction(earlier, later)
            nodes = nodes_of(space, later.region)
            entries = np.ix_(nodes[nodes < space.owned_nodes], later.condition.components)
            self.dirichlet_mask[entries], self.dirichlet_values[entries] = (
                True,
                later.value[entries],
            )

    def _merge_slopes(self) -> list[NormalDerivativeBC]:
        """Nitsche's terms couple the components, so each facet must have them just once."""
        setters = np.full((len(self._space.facets.is_exterior), 3), -1)
        for index, later in enumerate(self._slopes):
            for earlier in self._slopes[:index]:
                if (shared := self._shared(earlier, later)) is None:
                    continue
                for i in set(earlier.condition.components) & set(later.condition.components):
                    gap = self._squared(earlier.value - later.value, i, shared)
                    if gap > 1e-18 * self._squared(later.value, i, later.region):
                        raise _contradiction(earlier, later)
            setters[np.ix_(later.region.entities, later.condition.components)] = index
        if not self._slopes:
            return []
        merged = []
        for row in np.unique(allgather_rows(self._space.comm, np.unique(setters, axis=0)), axis=0):
            if components := tuple(np.flatnonzero(row >= 0).tolist()):
                # A component that is free is masked. Any value serves, and these share kernels.
                value = [
                    self._slopes[row[i] if i in components else row.max()].value[i]
                    for i in range(3)
                ]
                facets = np.flatnonzero((setters == row).all(axis=1))
                merged.append(NormalDerivativeBC(facets, components, ufl.as_vector(value)))
        return merged

    def _refuse_load_on_dirichlet(
        self, loads: list[Placed], dirichlet_conditions: list[Placed]
    ) -> None:
        for load in loads:
            for dirichlet in dirichlet_conditions:
                # A fixed edge of a loaded face is no conflict, nor a fixed face of a body.
                if load.region.dimension > min(dirichlet.region.dimension, 2):
                    continue
                if (shared := self._shared(load, dirichlet)) is None:
                    continue
                for i in dirichlet.condition.components:
                    lost = self._squared(load.value, i, shared)
                    if lost > 1e-18 * sum(
                        self._squared(load.value, k, load.region) for k in range(3)
                    ):
                        raise _contradiction(dirichlet, load)

    def _squared(self, vector: Expr, component: int, region: Region) -> float:
        space = self._space
        chosen = ufl.dot(vector, fem.Constant(space.mesh, np.eye(3)[component]))
        form = compiled(space, "a check of overlap", chosen**2 * measure_on(space, region))
        return allreduce_sum(space.comm, fem.assemble_scalar(form))


def _contradiction(first: Placed, second: Placed) -> ValueError:
    return ValueError(
        f"{first.condition} and {second.condition} contradict each other where they overlap. "
        "Each component of a face or an edge takes one of them: narrow `where` or `components`."
    )
