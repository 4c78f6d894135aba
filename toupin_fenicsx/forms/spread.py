"""Spread cores: the plastic distortion beta, and the displacement that goes with it."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import warn
from ..geometry.space import Space
from ..kernels.segments import SegmentFields
from ..model.defect import Cut
from ..parallel import anywhere, summed
from .boundary import Boundary
from .sources import Spread


class PlasticField:
    """The unknown is then the smooth v; the displacement is v + `displacement`."""

    def __init__(self, space: Space, spread: Sequence[Spread], boundary: Boundary) -> None:
        self._space, self.fields = space, SegmentFields(space.comm)
        self.beta = np.zeros((space.owned_nodes, 3, 3))
        nodes = space.nodes[: space.owned_nodes]
        for radius in sorted({each.radius for each in spread}):
            lines = [each.lines for each in spread if each.radius == radius]
            segments = np.concatenate([line.segments for line in lines])
            burgers = np.concatenate([line.burgers for line in lines])
            self.beta += self.fields.distortion(nodes, segments, burgers, radius)

        self.cuts = self._chosen_cuts(spread, boundary)
        # Only where it is held or loaded does the displacement itself enter the problem.
        needed = boundary.held.any(axis=1) | boundary.forces.any(axis=1)
        self.on_boundary = np.zeros((space.owned_nodes, 3))
        self.on_boundary[needed] = self.displacement(nodes[needed])

    def displacement(self, points: Floats, cuts: Sequence[Cut] | None = None) -> Floats:
        triangles, burgers = map(np.concatenate, zip(*(cuts or self.cuts), strict=True))
        return self.fields.displacement(
            points, triangles, burgers, 10 * self._space.cells.tolerance
        )

    def inverse_less_one(self, factor: float) -> Floats:
        """Fp^-1 - 1 for `factor` times the Burgers vectors."""
        beta = factor * self.beta
        plastic = np.eye(3) - beta
        if anywhere(self._space.comm, (np.linalg.det(plastic) < 0.05).any()):
            raise ValueError(
                "The spread cores are so narrow that the lattice would fold (det Fp near 0). "
                "Give a radius of about the Burgers vector's length."
            )
        return np.linalg.solve(plastic, beta)

    def _chosen_cuts(self, spread: Sequence[Spread], boundary: Boundary) -> list[Cut]:
        """For each defect, the first cut whose step is least at odds with the conditions.

        On a held face the data must have that same step, or it becomes a second dislocation. On a
        loaded face the step works against the load as the line moves.
        """
        space = self._space
        held, values, forces = (
            space.with_ghosts(a) for a in (boundary.held, boundary.held_values, boundary.forces)
        )
        outer = np.unique(space.facets.cell(np.flatnonzero(space.facets.is_exterior)))
        dofs = space.dofs(outer[outer < space.cells.owned])
        dofs = dofs[(held.any(axis=1) | forces.any(axis=1))[dofs].any(axis=1)]
        nodes, within = np.unique(dofs, return_inverse=True)

        def stepped(field: Floats, mask: Floats, step: float) -> float:
            """The number of cells in which `field` jumps among the masked entries."""
            highest = np.where(mask, field, -np.inf).max(axis=1, initial=-np.inf)
            lowest = np.where(mask, field, np.inf).min(axis=1, initial=np.inf)
            return summed(space.comm, (highest - lowest > 0.45 * step).any(axis=1).sum())

        chosen, mismatch, shortest = [], values[dofs], np.inf
        for each in spread:
            b = each.lines.burgers
            step = np.abs(b).max(axis=1).min()
            working = (
                np.abs(forces @ b[:: len(b) // 8 + 1].T)
                > 1e-9 * step * np.abs(forces).max(initial=0)
            ).any(axis=1)
            fields = [
                self.displacement(space.nodes[nodes], [cut])[within].reshape(*dofs.shape, 3)
                for cut in each.lines.cuts
            ]
            costs = [
                (stepped(mismatch - f, held[dofs], step), stepped(f, working[dofs, None], step))
                for f in fields
            ]
            best = costs.index(min(costs))
            chosen.append(each.lines.cuts[best])
            mismatch, shortest = mismatch - fields[best], min(shortest, step)
        if stepped(mismatch, held[dofs], shortest) > stepped(values[dofs], held[dofs], shortest):
            warn(
                "The cut of a spread dislocation meets a held face, whose displacement has no "
                "step there. That acts as another dislocation in the face. Point `cut` at a free "
                "face, or prescribe the dislocation's own field.",
            )
        return chosen
