"""Each kind of defect that moves, as nodes with forces and velocities."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..geometry import polygons
from ..model.defects.base import Box, Defect
from ..model.defects.dipoles import PointDefect
from ..model.defects.dislocations import Dislocation, Loop, SpreadCore, StraightLine, glide_normals
from ..model.defects.network import Network
from ..model.mobility import Mobility
from ..postprocess.forces import Forces
from ..utils.arrays import Bools, Floats, dots
from . import regularisation, remesh
from .remesh import Chain


class Domain(NamedTuple):
    box: Box
    contains: Callable[[Floats], Bools]  # whether each point is in it
    shear_modulus: float


class MobileDefect(ABC):
    """`nodes` are the coordinates that move, and `lengths` the line that each stands for."""

    defect: Defect
    nodes: Floats
    lengths: Floats
    radius: float
    _body: Domain

    @abstractmethod
    def forces(self, forces: Forces) -> Floats: ...

    @abstractmethod
    def velocities(self, mobility: Mobility, forces: Floats) -> Floats: ...

    @abstractmethod
    def moved(self, steps: Floats) -> MobileDefect: ...

    def energy_scales(self) -> Floats:
        """The order of the defect's own energy at each node, by which its forces are judged."""
        assert isinstance(self.defect, SpreadCore)
        burgers = np.atleast_2d(self.defect.dislocation.burgers)
        return self._body.shear_modulus * dots(burgers, burgers).max() * self.lengths

    def remesh_and_prune(self, velocities: Floats) -> tuple[MobileDefect | None, Floats, list[str]]:
        """After a step: what is left, its nodes' velocities, and what became of the rest."""
        return self, velocities, []


def mobile_defect(defect: Defect, body: Domain, mobility: Mobility) -> MobileDefect | None:
    if isinstance(defect, Dislocation):
        raise ValueError(
            f"{defect} is made of dipoles on a cut, and cannot move: use .spread(radius)."
        )
    if isinstance(defect, PointDefect) and mobility.points:
        if not defect.radius:
            raise ValueError(
                f"{defect} is sharp, and so has no force to move it: give it a radius."
            )
        return Point(defect, body)
    if not isinstance(defect, SpreadCore) or not (mobility.glide or mobility.climb):
        return None
    if isinstance(defect.dislocation, StraightLine):
        return Straight(defect, body)
    return Curved(defect, body, Chain.of(defect.dislocation, body.box))


class Point(MobileDefect):
    defect: PointDefect

    def __init__(self, defect: PointDefect, body: Domain) -> None:
        self.defect, self._body, self.radius = defect, body, defect.radius
        self.nodes, self.lengths = defect.position[None], np.array([defect.radius])

    def forces(self, forces: Forces) -> Floats:
        return forces.total(self.defect)[None]

    def velocities(self, mobility: Mobility, forces: Floats) -> Floats:
        return mobility.points * forces

    def energy_scales(self) -> Floats:
        modulus, dipole = self._body.shear_modulus, self.defect.dipole
        dipole = 5 * modulus * self.defect.relaxation_volume if dipole is None else dipole
        return np.array([2e-3 * np.square(dipole).sum() / (modulus * self.radius**3)])

    def moved(self, steps: Floats) -> Point:
        return Point(
            dataclasses.replace(self.defect, position=self.nodes[0] + steps[0]), self._body
        )

    def remesh_and_prune(self, velocities: Floats) -> tuple[MobileDefect | None, Floats, list[str]]:
        if self._body.contains(self.nodes).all():
            return self, velocities, []
        return None, velocities, [f"{self.defect} left the body"]


class Straight(MobileDefect):
    """It stays straight and parallel to itself."""

    defect: SpreadCore

    def __init__(self, defect: SpreadCore, body: Domain) -> None:
        self.defect, self._body, self.radius = defect, body, defect.radius
        self.line: StraightLine = defect.dislocation
        self.nodes, ends = self.line.point[None], self.line.outline(body.box).segments
        if not body.box.is_periodic:
            ends = polygons.segments_in_box(ends, *body.box)[0]
        self.points, length = np.empty((0, 3)), 0.0
        for start, end in ends:
            count = int(np.clip(4 * np.linalg.norm(end - start) / self.radius, 200, 2000))
            points = start + (np.arange(count)[:, None] + 0.5) / count * (end - start)
            self.points = points[body.contains(points)]
            length = float(np.linalg.norm(end - start)) * len(self.points) / count
        self.lengths = np.array([length])

    def forces(self, forces: Forces) -> Floats:
        force = forces.total(self.defect)
        return (force - force @ self.line.direction * self.line.direction)[None]

    def velocities(self, mobility: Mobility, forces: Floats) -> Floats:
        line = self.line
        normals = glide_normals(line.direction[None], line.burgers[None], line.glide_plane)
        tensor = mobility.of_nodes(
            np.zeros((1, 2), int), self.lengths, normals, np.zeros((1, 3), bool)
        )
        return forces @ tensor[0]

    def moved(self, steps: Floats) -> Straight:
        line = dataclasses.replace(self.line, point=self.nodes[0] + steps[0])
        return Straight(dataclasses.replace(self.defect, dislocation=line), self._body)

    def remesh_and_prune(self, velocities: Floats) -> tuple[MobileDefect | None, Floats, list[str]]:
        if self.lengths[0]:
            return self, velocities, []
        return None, velocities, [f"{self.defect} left the body"]


class Curved(MobileDefect):
    """A loop or a network."""

    def __init__(self, like: SpreadCore, body: Domain, chain: Chain) -> None:
        self._like, self._body, self.chain, self.radius = like, body, chain, like.radius
        self.nodes, self.lengths = chain.nodes, chain.node_lengths
        self._defect: SpreadCore | None = None

    @property
    def defect(self) -> SpreadCore:  # type: ignore[override]
        """Made on demand, as a loop in the midst of collapsing is no valid one."""
        if self._defect is None:
            chain, given = self.chain, self._like.dislocation
            constraints: dict[str, Any] = {"pinned": chain.pinned, "glide_plane": chain.planes}
            line: Dislocation
            if isinstance(given, Loop):
                line = Dislocation.loop(chain.nodes, given.burgers, **constraints)
            else:
                line = Network(
                    chain.nodes,
                    chain.pairs,
                    chain.burgers,
                    shifts=chain.shifts,
                    cell=given.cell,
                    **constraints,
                )
            self._defect = dataclasses.replace(self._like, dislocation=line)
        return self._defect

    def forces(self, forces: Forces) -> Floats:
        against_kinks = regularisation.straightening(
            self.chain, self.radius, self._body.shear_modulus
        )
        return forces.nodal(self.defect) + against_kinks

    def velocities(self, mobility: Mobility, forces: Floats) -> Floats:
        chain = self.chain
        normals = glide_normals(chain.spans, chain.burgers, chain.planes)
        tensors = mobility.of_nodes(chain.pairs, chain.lengths, normals, chain.pinned)
        # Sliding along the line changes nothing but the polygon, whose nodes would bunch.
        tangents = chain.tangents()
        along = np.einsum("nij,nj->ni", tensors, tangents)
        weights = dots(along, tangents)
        slides = weights > 0.9 * np.linalg.norm(tensors, 2, axis=(1, 2))
        tensors[slides] -= (
            along[slides, :, None] * along[slides, None] / weights[slides, None, None]
        )
        velocities = np.einsum("nij,nj->ni", tensors, forces)
        greatest = max(mobility.glide, mobility.climb)
        velocities = regularisation.damped(chain, self.radius, tensors / greatest, velocities)
        return velocities * ~chain.pinned

    def moved(self, steps: Floats) -> Curved:
        chain = remesh.with_ends_on_surface(
            self.chain._replace(nodes=self.nodes + steps), self._body.contains
        )
        return Curved(self._like, self._body, chain)

    def remesh_and_prune(self, velocities: Floats) -> tuple[MobileDefect | None, Floats, list[str]]:
        chain, events = remesh.without_vanished(
            self.chain._replace(carried=velocities), self.radius, self._body.contains
        )
        if not len(chain.pairs):
            return None, velocities, events
        chain = remesh.remeshed(chain, self.radius)
        assert chain.carried is not None
        return Curved(self._like, self._body, chain), chain.carried, events
