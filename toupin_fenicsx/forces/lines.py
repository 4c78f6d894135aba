"""Forces on spread lines, through the plastic distortion that they cause."""

import functools
import itertools

import numpy as np

from ..arrays import Floats
from ..forms.potential import Potential
from ..forms.sources import Spread
from ..geometry.space import owned_part
from ..parallel import summed


class LineForces:
    def __init__(self, potential: Potential) -> None:
        self._potential, self._space = potential, potential.space

    @functools.cached_property
    def _sensitivities(self) -> tuple[Floats, Floats]:
        """Minus the potential's derivatives by the nodal beta, and by the cut's displacement."""
        potential = self._potential
        by_beta = potential.derivative_by_plastic().reshape(-1, 3, 3)
        if not potential.linear:
            inverse = np.eye(3) + owned_part(potential.energy.plastic).reshape(-1, 3, 3)
            by_beta = inverse.swapaxes(1, 2) @ by_beta @ inverse.swapaxes(1, 2)
        reactions = potential.held * (potential.internal_forces() - potential.loads)
        return potential.on_distortion.reshape(
            -1, 3, 3
        ) - by_beta, potential.boundary.forces + reactions

    def on_segments(self, spread: Spread, ends: list[tuple[int, int]]) -> Floats:
        """[choice of ends, segment, axis]: the force for moving those ends of each segment."""
        assert self._potential.plastic is not None
        fields, space = self._potential.plastic.fields, self._space
        (by_beta, by_cut), (segments, burgers, nodes, _) = self._sensitivities, spread.lines
        points, step = space.nodes[: space.owned_nodes], 1e-3 * spread.radius
        loaded = by_cut.any(axis=1)
        forces = np.zeros((len(ends), len(segments), 3))
        for (choice, moving), axis in itertools.product(enumerate(ends), range(3)):
            # A ray moves as a whole with its node, which stands for both of its ends.
            shares = np.where(nodes[:, :1] == nodes[:, 1:], np.mean(moving), moving)
            ahead, behind = (
                segments + s * step * shares[..., None] * np.eye(3)[axis] for s in (1, -1)
            )
            change = fields.weighted_distortion(points, ahead, burgers, spread.radius, by_beta)
            change -= fields.weighted_distortion(points, behind, burgers, spread.radius, by_beta)
            change += fields.swept_work(
                points[loaded], segments, burgers, spread.radius, ahead - behind, by_cut[loaded]
            )
            forces[choice, :, axis] = change / (2 * step)
        return summed(space.comm, forces)
