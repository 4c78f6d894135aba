"""Conditions on their regions of the mesh, and where two of them overlap."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..fem.regions import Region, edges_of, measure_on
from ..fem.space import Space
from ..kernels.ffcx import compiled
from ..model.conditions import Condition
from ..utils.parallel import allreduce_any, allreduce_sum


class Placed(NamedTuple):
    """A condition on its region, with its value: a UFL vector, or numbers at the local nodes."""

    condition: Condition
    region: Region
    value: Expr


def overlap(space: Space, first: Placed, second: Placed) -> Region | None:
    """The facets or edges on which both conditions set one component."""
    if not set(first.condition.components) & set(second.condition.components):
        return None
    a, b = first.region, second.region
    if a.dimension != b.dimension:
        a, b = edges_of(space, a), edges_of(space, b)
    shared = Region(a.dimension, np.intersect1d(a.entities, b.entities))
    return shared if allreduce_any(space.comm, len(shared.entities)) else None


def squared(space: Space, vector: Expr, component: int, region: Region) -> float:
    chosen = ufl.dot(vector, fem.Constant(space.mesh, np.eye(3)[component]))
    form = compiled(space, "a check of overlap", chosen**2 * measure_on(space, region))
    return allreduce_sum(space.comm, fem.assemble_scalar(form))


def contradiction(first: Placed, second: Placed) -> ValueError:
    return ValueError(
        f"{first.condition} and {second.condition} contradict each other where they overlap. "
        "Each component of a face or an edge takes one of them: narrow `where` or `components`."
    )
