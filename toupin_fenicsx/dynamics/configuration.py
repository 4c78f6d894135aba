"""The defects at one place on their way, with the body's equilibrium and the forces on them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..adaptivity.solve import SolveResult, solved, system_without_warnings
from ..adaptivity.transfer_problem import suits_any_grid, transfer_problem
from ..fem.mesh_checks import checked_space
from ..meshing.grading import graded_planes
from ..meshing.structured import mesh_of_planes
from ..model.defects.base import Defect
from ..model.defects.faults import StackingFault
from ..model.mobility import Mobility
from ..postprocess.forces import Forces
from ..solvers.options import Options
from ..solvers.solver import WarmStart
from ..system import State, System
from ..utils.arrays import Floats
from .movers import MobileDefect

type MobileDefects = Mapping[
    int, MobileDefect | None
]  # by their place among the defects; None once removed

_ON_THE_WAY = 3e-4  # the solver's tolerance between the states that the user sees
_DRIFT = 0.75  # in core radii: how far a core may move from where the fine cells were made for it


class Configuration:
    """Arrays by node run over the nodes of all `movers`, in their order."""

    def __init__(
        self, solver: EquilibriumSolver, result: SolveResult, movers: MobileDefects, drift: float
    ) -> None:
        self.result, self.places, self.drift = result, movers, drift
        self.movers = [each for each in movers.values() if each is not None]
        forces = Forces(result.state)
        parts = [each.forces(forces) for each in self.movers]
        self.forces = _joined(parts)
        self.velocities = _joined(
            [m.velocities(solver.mobility, f) for m, f in zip(self.movers, parts, strict=True)]
        )
        self.radius = min((each.radius for each in self.movers), default=np.inf)

    def split(self, by_node: Floats) -> list[Floats]:
        return np.split(by_node, np.cumsum([len(each.nodes) for each in self.movers])[:-1])


def _joined(parts: Sequence[Floats]) -> Floats:
    return np.concatenate([np.empty((0, 3)), *parts])


class EquilibriumSolver:
    """What stays as the defects move. On a graded grid, the fine cells follow them."""

    def __init__(self, system: System, options: Options, mobility: Mobility) -> None:
        self.mobility, self.options, self.box = mobility, options, system.sources.box
        self._given, self._space, self._spec = system, system.space, system.spec
        self._warm_start, self._energy = WarmStart(), np.inf
        recipe = system.space.info.recipe
        self._recipe = recipe if recipe and recipe.size and suits_any_grid(system) else None

    def configuration(
        self, movers: MobileDefects, start: State | None, drift: float = np.inf
    ) -> Configuration:
        """`drift` is how far, in core radii, the defects have moved since the grid was made."""
        if self._recipe is not None and drift > _DRIFT:
            self._regrid(self._defects(movers))
            drift = 0.0
        like = start.system if start and start.system.space is self._space else None
        spec = self._spec._replace(defects=self._defects(movers))
        system = system_without_warnings(self._space, spec, like)
        result = self.settled(system, start, self._tolerance(movers))
        self._energy = abs(result.energy)
        return Configuration(self, result, movers, drift)

    def _tolerance(self, movers: MobileDefects) -> float:
        """A load on a large body can store far more than the defects, and must not hide them."""
        if not 0 < self._energy < np.inf:
            return 1e-6
        own = 0.3 * sum(each.energy_scales().sum() for each in movers.values() if each is not None)
        return max(_ON_THE_WAY * min(1, own / self._energy) ** 0.5, 1e-8)

    def settled(
        self, system: System, start: State | None, rtol: float | None = None
    ) -> SolveResult:
        options = self.options if rtol is None else self.options.with_rtol(rtol)
        warm_start = self._warm_start if system.space is self._space else None
        return solved(system, options, start, warm_start=warm_start)

    def _defects(self, movers: MobileDefects) -> tuple[Defect, ...]:
        given = self._spec.defects
        now = {given[place]: each and each.defect for place, each in movers.items()}
        defects = []
        for defect in given:
            if isinstance(defect, StackingFault):
                first, second = (now.get(core, core) for core in (defect.first, defect.second))
                if first and second:
                    defects.append(dataclasses.replace(defect, first=first, second=second))  # type: ignore[arg-type]
            elif kept := now.get(defect, defect):
                defects.append(kept)  # type: ignore[arg-type]
        return tuple(defects)

    def _regrid(self, defects: Sequence[Defect]) -> None:
        """The fine cells reach twice as far from each core as they would from one that stays."""
        assert self._recipe is not None and self._recipe.size
        outlines = [defect.outline(self.box) for defect in defects]
        outlines = [outline._replace(radius=2 * outline.radius) for outline in outlines]
        planes = graded_planes(self.box, outlines, self._recipe.size, self._recipe.growth)
        mesh = mesh_of_planes(planes, self.box.lattice, self._space.comm, self._recipe)
        self._warm_start = WarmStart()
        self._space = checked_space(mesh, self._space.degree)
        self._spec = transfer_problem(self._given, mesh)
