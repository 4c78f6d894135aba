"""A starting state from a solution on any mesh, or from a function of x."""

from typing import Any

import numpy as np

from .arrays import Floats, chunks
from .fields import Fields
from .model.conditions import Displacement
from .parallel import collectively, summed
from .system import System
from .terms import values
from .terms.cell import CellUnknowns
from .terms.snapshots import Snapshots


def starting_state(system: System, start: Any) -> Floats:
    """With spread cores, a function gives the smooth part of the displacement."""
    space, unknowns = system.space, system.unknowns
    if isinstance(start, Fields):
        if start.space is space:
            return start.state.copy()
        nodal, growth = _interpolated(start, system), start.growth_of_smooth_part()
    elif callable(start) or hasattr(start, "ufl_shape"):
        everywhere = np.arange(space.local_nodes)
        nodal, growth = values.at_nodes(space, _Start("start", start), everywhere, Snapshots(space))
        nodal = nodal[: space.owned_nodes]
    else:
        raise ValueError(f"start must be a solution or a function of x, not {start!r}.")
    if not isinstance(unknowns, CellUnknowns):
        return unknowns.from_nodal(nodal)
    arms = space.nodes[: space.owned_nodes] - unknowns.lattice.centre
    return unknowns.with_strain(nodal - arms @ (growth @ unknowns.along).T, growth)


class _Start(Displacement):
    def __repr__(self) -> str:
        return "start"


def _interpolated(source: Fields, system: System) -> Floats:
    """The smooth displacement at the owned nodes. One rank's go round, a bounded number at a time."""
    space, other = system.space, source.space
    nodes, centre = space.nodes[: space.owned_nodes], other.cells.lattice.centre
    with collectively(space.comm):
        if other.comm.size not in (1, space.comm.size):
            raise ValueError("start must be a solution on the same ranks, or on one rank alone.")
    growth, result = source.growth_of_smooth_part(), np.empty(nodes.shape)

    outside = 0
    for rank, count in enumerate(other.comm.allgather(len(nodes))):
        for part in chunks(count, 200_000):
            points = other.comm.bcast(nodes[part] if rank == other.comm.rank else None, root=rank)
            found, missing = source.sampled_or_nearest(points, source.periodic_part)
            if rank == other.comm.rank:
                result[part], outside = found + (points - centre) @ growth.T, outside + missing
    if summed(space.comm, outside):
        raise ValueError(
            "The body of `start` does not cover this one. Give a solution of the same body, or a "
            "function of x."
        )
    return result
