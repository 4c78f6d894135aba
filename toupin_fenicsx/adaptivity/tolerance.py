"""Raising the degree and refining the mesh until the energy is accurate enough."""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from ..fem.mesh_checks import checked_space
from ..meshing.grading import graded_planes
from ..meshing.structured import mesh_of_planes
from ..solvers.options import Options
from ..solvers.preconditioners import costs
from ..solvers.solver import Report
from ..sources.base import CutSource
from ..system import System
from ..utils import memory
from ..utils.parallel import anywhere, largest, progress
from .estimate import (
    Level,
    at_degree,
    has_cuts_through_cells,
    relative,
    solved,
    system_without_warnings,
    unbounded,
)
from .refinement import refined, share_at_rims
from .transfer_problem import carried, is_named, suits_any_grid
from .transfer_solution import Start

_MOST_ROUNDS = 12
# The error over the last change: what converged solutions have shown, with a margin.
_SMOOTH_TAIL, _CORE_TAIL, _LINE_TAIL, _CORNER_TAIL = 0.18, 0.7, 1.0, 1.5
_BYTES_ON_A_GRID = 1200  # an unknown, with the meshes of the last round


class ToleranceNotMet(Exception):
    """The tolerance cannot be met, for the reason in the message. `level` is the best solution."""

    def __init__(self, message: str, level: Level, error: float) -> None:
        super().__init__(message)
        self.level, self.error = level, error


def to_tolerance(
    system: System, options: Options, tolerance: float, start: Start, stable: bool
) -> Level:
    """On each mesh, the changes from degree to degree tell the error of the highest."""
    search, coarse = _Search(options, tolerance, stable), _on_coarse_grid(system, tolerance)
    system, errors = coarse or at_degree(system, 2), list[float]()
    for _ in range(_MOST_ROUNDS):
        level, error = search.through_degrees(system, start, is_coarse=system is coarse)
        if error <= tolerance or _is_unstrained(level):
            return search.finished(level)
        errors.append(error)
        if len(errors) > 2 and error > 0.8 * errors[-3]:
            reason = (
                "refining does not lower the error, as with a force on a line or a step in held "
                "values"
            )
            raise ToleranceNotMet(reason, search.finished(level), error)
        mesh = refined(level, max(0.6 * tolerance / error, 0.03))
        if mesh is None:
            reason = "only grids and straight tetrahedra can be refined, so make a finer mesh"
            raise ToleranceNotMet(reason, search.finished(level), error)
        cells = [each.topology.index_map(3).size_global for each in (level.system.space.mesh, mesh)]
        # Even at the best rate of a smooth field, the error falls as the square of the unknowns.
        order = 1 / 2 if len(errors) > 1 and has_cuts_through_cells(level.system) else 2
        if not _fits(level.system, max(cells[1] / cells[0], (error / tolerance) ** (1 / order))):
            reason = "a mesh that is fine enough does not fit in the memory"
            raise ToleranceNotMet(reason, search.finished(level), error)
        system, start = (
            system_without_warnings(checked_space(mesh, 2), carried(level.system, mesh)),
            level.fields,
        )
    raise ToleranceNotMet(
        f"{_MOST_ROUNDS} refinements were not enough", search.finished(level), error
    )


class _Search:
    def __init__(self, options: Options, tolerance: float, stable: bool) -> None:
        self._options, self._tolerance, self._stable = options, tolerance, stable
        self._began, self._reports = time.perf_counter(), list[Report]()

    def _level(self, system: System, start: Start, share: float) -> Level:
        options = self._options.with_rtol(min(share * self._tolerance, 3e-3))
        level = solved(system, options, start, self._stable)
        self._reports.append(level.report)
        return level

    def through_degrees(self, system: System, start: Start, is_coarse: bool) -> tuple[Level, float]:
        """From degree 2 up to 4, or until the error is small enough; and that error."""
        level, error = self._level(system, start, 1.0), np.inf
        energies, is_rough = [level.energy], has_cuts_through_cells(system)
        for degree in (3, 4):
            finer = at_degree(level.system, degree)
            if not _fits(finer, 1):
                raise ToleranceNotMet(
                    "the next degree does not fit in the memory", self.finished(level), error
                )
            level = self._level(finer, level.fields, 0.1)
            energies.append(level.energy)
            changes = [relative(change, level.energy) for change in np.diff(energies)]
            if (defect := unbounded(system)) is not None:
                reason = (
                    f"the energy of {defect} grows without bound as the mesh is refined; it needs "
                    "a core"
                )
                raise ToleranceNotMet(reason, self.finished(level), 2 * changes[0])
            if is_rough:
                error = 1.5 * sum(changes) if degree == 4 else np.inf
            elif degree == 4:
                error = self._error(level, changes, is_coarse)
            else:
                error = 10 * changes[0]
            progress(
                system.comm,
                f"{level.report.unknowns:,} unknowns of degree {degree}: error {error:.1e}",
            )
            if error <= self._tolerance:
                break
        return level, error

    def _error(self, level: Level, changes: Sequence[float], is_coarse: bool) -> float:
        """The error at a cut's rim falls only as a power of the degree, and that of interpolating
        a spread core only with every second degree.

        On the first, coarse grid these are a known share of the error. On others they may be all.
        """
        system = level.system
        if not _is_smooth(system):
            return _left_after(level, changes, _CORNER_TAIL)
        if system.plastic is None and not system.sources.of(CutSource):
            return _left_after(level, changes, _SMOOTH_TAIL)
        if is_coarse:
            tail = _CORE_TAIL if system.plastic else _SMOOTH_TAIL + 0.4 * share_at_rims(level)
            if (error := _left_after(level, changes, tail)) <= self._tolerance:
                return error
        return _left_after(level, changes, _LINE_TAIL)

    def finished(self, level: Level) -> Level:
        """Its report counts the work on all meshes."""
        report = dataclasses.replace(
            level.report,
            iterations=sum(each.iterations for each in self._reports),
            residuals=sum(each.residuals for each in self._reports),
            seconds=float(largest(level.system.comm, time.perf_counter() - self._began)),
        )
        return level._replace(report=report)


def _left_after(level: Level, changes: Sequence[float], least_tail: float) -> float:
    """The sum of all later changes, which shrink more slowly than those so far."""
    earlier, last = changes
    rate = min(0.05 + 1.6 * last / max(earlier, 1e-300), 0.75)
    # Two degrees may agree by chance; most of all where a core is poorly interpolated.
    chance = (
        0.002 * earlier if level.system.plastic is None else max(0.01 * earlier, 3 * earlier**3)
    )
    return float(max(last * max(rate / (1 - rate), least_tail), chance))


def _is_smooth(system: System) -> bool:
    """Whether no edge or corner of the body is singular, which the first changes would hide."""
    moduli, space = system.moduli, system.space
    if space.grid is None or not moduli.is_uniform or "eigenstrain" in system.body.symbols:
        return False
    if not all(is_named(owner.where, space) for owner in system.snapshots.regions):
        return False
    return moduli.is_gradient or not system.snapshots.regions


def _is_unstrained(level: Level) -> bool:
    """An energy that is all round-off has no relative error."""
    system = level.system
    strain = max(
        system.imposed_strain, system.constraints.largest(level.state) / system.space.cells.diameter
    )
    scale = system.moduli.stiffness.max() * strain**2 * system.space.volume
    is_loaded = anywhere(system.comm, system.boundary.forces.any())
    return bool(abs(level.energy) <= 1e-11 * scale and not is_loaded)


def _fits(system: System, times: float) -> bool:
    space = system.space
    needed = _BYTES_ON_A_GRID * space.unknowns
    if space.grid is None:
        needed = int(costs.Costs.of(space, system.penalty is not None).iterating)
    return times * needed < memory.available_bytes(space.comm)


def _on_coarse_grid(system: System, tolerance: float) -> System | None:
    """In place of a grid whose size the user left open, a coarse one that suits degree 4."""
    space, box, recipe = (
        system.space,
        system.sources.box,
        getattr(system.space.mesh, "recipe", None),
    )
    if recipe is None or not recipe.is_default or not suits_any_grid(system):
        return None
    assert space.grid is not None
    outlines = [source.outline(box) for source in system.sources.all]
    widths = [1.2 * o.radius or 0.65 * system.moduli.layer_width for o in outlines]
    if not any(widths):
        return None
    scale = np.clip((tolerance / 1.2e-3) ** (1 / 4), 0.65, 1.45)
    size, growth = scale * min(*filter(None, widths), box.diameter / 10), 1 + 2.6 * scale**1.75
    mesh = mesh_of_planes(
        graded_planes(box, outlines, size, growth, coarse=True), box.lattice, space.comm
    )
    return system_without_warnings(checked_space(mesh, 2), carried(system, mesh))
