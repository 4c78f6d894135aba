"""What restricts the state: held values, and rigid motions that are taken out."""

import numpy as np

from ..utils.arrays import Bools, Floats
from ..utils.parallel import largest, summed
from .boundary import HeldSlope
from .nullspace import RigidMotions
from .unknowns import Unknowns


class Constraints:
    """`held` and `values` run over the state. `origin` is the unloaded state.

    If the held values turn the whole body far, `origin` is turned by that `rotation` too.
    """

    def __init__(
        self, unknowns: Unknowns, held: Bools, values: Floats, slopes: list[HeldSlope], finite: bool
    ) -> None:
        self._unknowns, self.held, self.values = unknowns, held, values * held
        self._indices, self.held_nodes = np.flatnonzero(held), unknowns.nodal(held)
        self.rigid = RigidMotions(unknowns.space, self.held_nodes, slopes)
        may_turn = finite and not slopes and not self.rigid.count
        origin, self.rotation = self._fitted_motion(may_turn)
        self.origin = unknowns.from_nodal(origin)

    def balanced(self, forces: Floats) -> Floats:
        """A copy with no reactions, and no resultant along the free rigid motions."""
        forces = forces.copy()
        forces[self._indices] = 0
        self.rigid.balance(self._unknowns.nodal(forces))
        return forces

    def admissible(self, change: Floats) -> Floats:
        """`change`, rid in place of what it moves the held values and the body as a whole."""
        change[self._indices] = 0
        self.rigid.remove_from(self._unknowns.nodal(change))
        return change

    def pull(self, state: Floats) -> tuple[Floats, float]:
        """From `state` to the held values, and the largest entry of that."""
        pull = self.held * (self.values - state)
        return pull, self.largest(pull)

    def largest(self, change: Floats) -> float:
        return float(largest(self._unknowns.space.comm, np.abs(change).max(initial=0)))

    def _fitted_motion(self, may_turn: bool) -> tuple[Floats, Floats | None]:
        """Starting from the nearest rigid motion, a body that is turned far needs no load steps."""
        space, held = self._unknowns.space, self.held_nodes
        values = self._unknowns.nodal(self.values)
        sums = summed(space.comm, [held.sum(axis=0), values.sum(axis=0)])
        shift = sums[1] / np.maximum(sums[0], 1)
        clamped = held.all(axis=1)
        partly, moved = summed(space.comm, [(held.any(axis=1) & ~clamped).sum(), values.any()])
        if partly or not moved or not may_turn or space.cells.periods.size:
            return np.tile(shift, (len(held), 1)), None
        arms = space.nodes[: len(held)]
        arms = arms - summed(space.comm, arms[clamped].sum(axis=0)) / sums[0, 0]
        moved = arms[clamped] + values[clamped] - shift
        left, _, right = np.linalg.svd(summed(space.comm, moved.T @ arms[clamped]))
        rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        if np.abs(rotation - np.eye(3)).max() < 0.02:
            return np.tile(shift, (len(held), 1)), None
        return shift + arms @ (rotation - np.eye(3)).T, rotation
