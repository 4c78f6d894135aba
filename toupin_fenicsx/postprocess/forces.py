"""The forces on the defects of a solved state."""

import functools
from collections.abc import Sequence

import numpy as np

from ..model.defects.base import Defect
from ..model.defects.clipping import in_body
from ..sources.base import FaultSource, InclusionSource, SpreadSource
from ..sources.dipoles.forces import DipoleForces
from ..sources.nonsingular.peach_koehler import PeachKoehlerForces
from ..system import System
from ..utils.arrays import Floats, Ints


class Forces:
    """These are the `Surroundings` in which each source finds its force."""

    def __init__(self, system: System, state: Floats) -> None:
        self._system, self._state = system, state

    def total(self, defect: Defect) -> Floats:
        return sum(
            (force.sum(axis=0) for force in self._fault_forces(defect)),
            self._system.sources[defect].force(self),
        )

    def nodal(self, defect: Defect) -> Floats:
        source, nodes = self._system.sources[defect], defect.movable_nodes()
        if nodes is None:
            raise ValueError(f"{defect} has no nodes; only loops and networks do. Use force.")
        return sum(self._fault_forces(defect), source.nodal_forces(self, nodes))

    def _fault_forces(self, defect: Defect) -> list[Floats]:
        faults = self._system.sources.of(FaultSource)
        return [
            force
            for fault in faults
            for core, force in fault.term.nodal_forces.items()
            if core is defect
        ]

    @property
    def on_dipoles(self) -> DipoleForces:
        system, space = self._system, self._system.space
        values = system.unknowns.values(self._state)
        plastic = system.plastic
        beta = None if plastic is None else space.with_ghosts(plastic.beta.reshape(-1, 9))

        def distortion(cells: Ints, reference: Floats) -> Floats:
            H = system.unknowns.gradient_at(values, cells, reference)
            if beta is None:
                return H
            return H + space.cells.jet(space.tensors, beta, cells, reference, 0).reshape(-1, 3, 3)

        return DipoleForces(system.dipole_context, system.penalty, distortion)

    def on_ends(self, source: SpreadSource, ends: Sequence[tuple[int, int]]) -> Floats:
        return self._on_lines.on_ends(source, ends)

    @functools.cached_property
    def _on_lines(self) -> PeachKoehlerForces:
        system, state = self._system, self._state
        assert system.plastic is not None
        dPi_dbeta = system.on_distortion.reshape(-1, 3, 3)
        dPi_dbeta = dPi_dbeta - sum(term.dPi_dbeta(state) for term in system.elastic)
        reactions = system.unknowns.nodal(
            system.constraints.dirichlet_mask * system.residual(state, 1.0)
        )
        return PeachKoehlerForces(
            system.space, system.plastic, dPi_dbeta, system.boundary.forces + reactions
        )

    def arrows(self) -> tuple[Floats, Floats]:
        """Points and forces for a picture: a loop's nodes, or the middle of any other defect."""
        box, starts, vectors = self._system.sources.box, [np.empty((0, 3))], [np.empty((0, 3))]
        for source in self._system.sources.all:
            if (nodes := source.defect.movable_nodes()) is not None:
                starts.append(box.lattice.wrapped(nodes))
                vectors.append(self.nodal(source.defect))
            elif not isinstance(source, InclusionSource | FaultSource):
                vectors.append(self.total(source.defect)[None])
                outline = in_body(source.outline(box), box)
                shapes = outline.points, *outline.segments, *outline.cut
                starts.append(next(s for s in shapes if len(s)).mean(axis=0, keepdims=True))
        return np.concatenate(starts), np.concatenate(vectors)
