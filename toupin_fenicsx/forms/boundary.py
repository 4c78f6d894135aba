"""The conditions, turned into held nodes, held slopes and load vectors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats, Ints
from ..geometry.space import Space
from ..kernels.ffcx import compiled
from ..meshes.regions import Region, edges_of, measure_on, nodes_of, select
from ..model.conditions import Condition
from ..parallel import anywhere, largest, summed
from . import values
from .snapshots import Snapshots


class Placed(NamedTuple):
    """A condition on its region, with its value: a UFL vector, or numbers at the region's nodes."""

    condition: Condition
    region: Region
    value: Any


class HeldSlope(NamedTuple):
    facets: Ints
    components: tuple[int, ...]
    value: Any


class Boundary:
    """Collects the terms of the conditions. Its arrays run over the owned nodes."""

    def __init__(
        self, space: Space, conditions: Sequence[Condition], snapshots: Snapshots, gradient: bool
    ) -> None:
        self._space, self._snapshots, self._gradient = space, snapshots, gradient
        self._displacements: list[Placed] = []
        self._slopes: list[Placed] = []
        self._forces: list[Placed] = []
        self._moments: list[Placed] = []
        for condition in conditions:
            condition.add_to(self)

        self.held = np.zeros((space.owned_nodes, 3), dtype=bool)
        self.held_values = np.zeros((space.owned_nodes, 3))
        self._merge_displacements()
        self.slopes = self._merge_slopes()
        self.forces = self._assembled(self._forces, self._work_of_force, space.vectors)
        self.moments = self._assembled(self._moments, self._work_of_moment, space.vectors)
        self._refuse_loaded_and_held(self._forces, self._displacements)
        self._refuse_loaded_and_held(self._moments, self._slopes)

    def hold_displacement(self, condition: Condition) -> None:
        region = select(self._space, condition.where, (2, 1))
        nodes = nodes_of(self._space, region)
        value = np.zeros((self._space.local_nodes, 3))
        value[nodes] = values.at_nodes(self._space, condition, nodes, self._snapshots)
        self._displacements.append(Placed(condition, region, value))

    def hold_slope(self, condition: Condition) -> None:
        self._slopes.append(self._placed_double(condition))

    def force(self, condition: Condition, dimension: int) -> None:
        self._forces.append(self._placed(condition, dimension))

    def moment(self, condition: Condition) -> None:
        self._moments.append(self._placed_double(condition))

    @property
    def held_regions(self) -> list[Region]:
        return [placed.region for placed in self._displacements + self._slopes]

    def moments_on_distortion(self) -> Floats:
        """The moments' work per nodal value of a distortion that is added to Grad u."""
        N = ufl.FacetNormal(self._space.mesh)
        return self._assembled(self._moments, lambda M, w: ufl.dot(M, w * N), self._space.tensors)

    def _placed(self, condition: Condition, dimension: int) -> Placed:
        space = self._space
        if dimension == 3:
            region = Region(3, np.arange(space.cells.owned))
        else:
            region = select(space, condition.where, (dimension,))
        if dimension == 2 and anywhere(
            space.comm, not space.facets.is_exterior[region.entities].all()
        ):
            raise ValueError(f"{condition} selects facets inside the body: keep to its boundary.")
        return Placed(condition, region, values.symbolic(space, condition, region, self._snapshots))

    def _placed_double(self, condition: Condition) -> Placed:
        if not self._gradient:
            raise ValueError(
                f"{condition} has no meaning in a classical material: give a length above zero, "
                "or leave it out."
            )
        return self._placed(condition, 2)

    @staticmethod
    def _work_of_force(force: Any, w: Any) -> Any:
        return ufl.dot(force, w)

    def _work_of_moment(self, moment: Any, w: Any) -> Any:
        return ufl.dot(moment, ufl.grad(w) * ufl.FacetNormal(self._space.mesh))

    def _assembled(self, loads: list[Placed], work: Any, function_space: Any) -> Floats:
        space = self._space
        local = np.zeros((space.local_nodes, function_space.dofmap.bs))
        for condition, region, value in loads:
            integrand = work(value, ufl.TestFunction(function_space))
            form = compiled(space, type(condition).__name__, integrand * measure_on(space, region))
            fem.assemble_vector(local.reshape(-1), form)
            if anywhere(space.comm, not np.isfinite(local).all()):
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
        return shared if anywhere(self._space.comm, len(shared.entities)) else None

    def _merge_displacements(self) -> None:
        space = self._space
        scale = largest(
            space.comm, max((abs(d.value).max(initial=0) for d in self._displacements), default=0)
        )
        for index, later in enumerate(self._displacements):
            for earlier in self._displacements[:index]:
                if (shared := self._shared(earlier, later)) is not None:
                    both = list(set(earlier.condition.components) & set(later.condition.components))
                    gap = (earlier.value - later.value)[nodes_of(space, shared)][:, both]
                    if anywhere(space.comm, (np.abs(gap) > 1e-9 * scale).any()):
                        raise _contradiction(earlier, later)
            nodes = nodes_of(space, later.region)
            entries = np.ix_(nodes[nodes < space.owned_nodes], later.condition.components)
            self.held[entries], self.held_values[entries] = True, later.value[entries]

    def _merge_slopes(self) -> list[HeldSlope]:
        """Nitsche's terms are consistent only if each facet has them once for each component."""
        merged = []
        for index, later in enumerate(self._slopes):
            taken: dict[int, list[Ints]] = {}
            for earlier in self._slopes[:index]:
                if (shared := self._shared(earlier, later)) is None:
                    continue
                for i in set(earlier.condition.components) & set(later.condition.components):
                    gap = self._squared(earlier.value - later.value, i, shared)
                    if gap > 1e-18 * self._squared(later.value, i, later.region):
                        raise _contradiction(earlier, later)
                    taken.setdefault(i, []).append(shared.entities)
            facets, components = later.region.entities, later.condition.components
            if whole := tuple(i for i in components if i not in taken):
                merged.append(HeldSlope(facets, whole, later.value))
            for i, parts in sorted(taken.items()):
                merged.append(HeldSlope(np.setdiff1d(facets, np.hstack(parts)), (i,), later.value))
        return merged

    def _refuse_loaded_and_held(self, loads: list[Placed], holds: list[Placed]) -> None:
        for load in loads:
            for hold in holds:
                # A held edge of a loaded face is no conflict, and nor is a held face of a body.
                if load.region.dimension > hold.region.dimension:
                    continue
                if (shared := self._shared(load, hold)) is None:
                    continue
                for i in hold.condition.components:
                    lost = self._squared(load.value, i, shared)
                    if lost > 1e-18 * sum(
                        self._squared(load.value, k, load.region) for k in range(3)
                    ):
                        raise _contradiction(hold, load)

    def _squared(self, vector: Any, component: int, region: Region) -> float:
        space = self._space
        chosen = ufl.dot(vector, fem.Constant(space.mesh, np.eye(3)[component]))
        form = compiled(space, "a check of overlap", chosen**2 * measure_on(space, region))
        return summed(space.comm, fem.assemble_scalar(form))


def _contradiction(first: Placed, second: Placed) -> ValueError:
    return ValueError(
        f"{first.condition} and {second.condition} contradict each other where they overlap. "
        "Each component of a face or an edge takes one of them: narrow `where` or `components`."
    )
