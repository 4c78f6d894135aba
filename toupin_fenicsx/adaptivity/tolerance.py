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
from ..sources.resolution import singular
from ..system import System
from ..utils import memory
from ..utils.parallel import allreduce_any, allreduce_max, progress
from .estimate import at_degree, has_cuts_through_cells, relative
from .refinement import fraction_at_rims, refined
from .solve import Incomplete, SolveResult, solved, system_without_warnings
from .transfer_problem import is_named, suits_any_grid, transfer_problem
from .transfer_solution import Start

_MOST_ROUNDS = 12
# The error over the last change: what converged solutions have shown, with a margin.
_SMOOTH_TAIL, _CORE_TAIL, _LINE_TAIL, _CORNER_TAIL = 0.18, 0.7, 1.0, 1.5
_BYTES_ON_A_GRID = 1200  # an unknown, with the meshes of the last round


def to_tolerance(
    system: System, options: Options, tolerance: float, start: Start, stable: bool
) -> SolveResult:
    """On each mesh, the changes from degree to degree tell the error of the highest."""
    search, coarse = _Search(options, tolerance, stable), _on_coarse_grid(system, tolerance)
    system, errors = coarse or at_degree(system, 2), list[float]()
    for _ in range(_MOST_ROUNDS):
        result, error = search.through_degrees(system, start, is_coarse=system is coarse)
        if error <= tolerance or _is_unstrained(result):
            return search.finished(result)
        errors.append(error)
        if len(errors) > 2 and error > 0.8 * errors[-3]:
            reason = (
                "refining does not lower the error, as with a force on a line or a step in held "
                "values"
            )
            raise search.not_met(reason, result, error)
        mesh = refined(result, max(0.6 * tolerance / error, 0.03))
        if mesh is None:
            reason = "only grids and straight tetrahedra can be refined, so make a finer mesh"
            raise search.not_met(reason, result, error)
        cells = [
            each.topology.index_map(3).size_global for each in (result.system.space.mesh, mesh)
        ]
        # Even at the best rate of a smooth field, the error falls as the square of the unknowns.
        order = 1 / 2 if len(errors) > 1 and has_cuts_through_cells(result.system) else 2
        if not _fits(result.system, max(cells[1] / cells[0], (error / tolerance) ** (1 / order))):
            reason = "a mesh that is fine enough does not fit in the memory"
            raise search.not_met(reason, result, error)
        system, start = (
            system_without_warnings(checked_space(mesh, 2), transfer_problem(result.system, mesh)),
            result.state,
        )
    raise search.not_met(f"{_MOST_ROUNDS} refinements were not enough", result, error)


class _Search:
    def __init__(self, options: Options, tolerance: float, stable: bool) -> None:
        self._options, self._tolerance, self._stable = options, tolerance, stable
        self._began, self._reports = time.perf_counter(), list[Report]()

    def _result(self, system: System, start: Start, fraction: float) -> SolveResult:
        options = self._options.with_rtol(min(fraction * self._tolerance, 3e-3))
        result = solved(system, options, start, self._stable)
        self._reports.append(result.report)
        return result

    def through_degrees(
        self, system: System, start: Start, is_coarse: bool
    ) -> tuple[SolveResult, float]:
        """From degree 2 up to 4, or until the error is small enough; and that error."""
        result, error = self._result(system, start, 1.0), np.inf
        energies, is_rough = [result.energy], has_cuts_through_cells(system)
        for degree in (3, 4):
            finer = at_degree(result.system, degree)
            if not _fits(finer, 1):
                raise self.not_met("the next degree does not fit in the memory", result, error)
            result = self._result(finer, result.state, 0.1)
            energies.append(result.energy)
            changes = [relative(change, result.energy) for change in np.diff(energies)]
            if found := singular(system.sources, system.moduli):
                reason = (
                    f"the energy of {found[0]} grows without bound as the mesh is refined; it "
                    "needs a core"
                )
                raise self.not_met(reason, result, 2 * changes[0])
            if is_rough:
                error = 1.5 * sum(changes) if degree == 4 else np.inf
            elif degree == 4:
                error = self._error(result, changes, is_coarse)
            else:
                error = 10 * changes[0]
            progress(
                system.comm,
                f"{result.report.unknowns:,} unknowns of degree {degree}: error {error:.1e}",
            )
            if error <= self._tolerance:
                break
        return result, error

    def _error(self, result: SolveResult, changes: Sequence[float], is_coarse: bool) -> float:
        """The error at a cut's rim falls only as a power of the degree, and that of interpolating
        a spread core only with every second degree.

        On the first, coarse grid these are a known fraction of the error. On others they may be
        all.
        """
        system = result.system
        if not _is_smooth(system):
            return _left_after(result, changes, _CORNER_TAIL)
        if system.plastic is None and not any(source.outline().cut for source in system.sources):
            return _left_after(result, changes, _SMOOTH_TAIL)
        if is_coarse:
            tail = _CORE_TAIL if system.plastic else _SMOOTH_TAIL + 0.4 * fraction_at_rims(result)
            if (error := _left_after(result, changes, tail)) <= self._tolerance:
                return error
        return _left_after(result, changes, _LINE_TAIL)

    def not_met(self, reason: str, best: SolveResult, error: float) -> Incomplete:
        return Incomplete(
            f"The tolerance {self._tolerance:g} cannot be met: {reason}. The error reached is "
            f"about {error:.2g}, and this exception's `solution` has it.",
            self.finished(best),
        )

    def finished(self, result: SolveResult) -> SolveResult:
        """Its report counts the work on all meshes."""
        report = dataclasses.replace(
            result.report,
            iterations=sum(each.iterations for each in self._reports),
            residuals=sum(each.residuals for each in self._reports),
            seconds=float(allreduce_max(result.system.comm, time.perf_counter() - self._began)),
        )
        return result._replace(report=report)


def _left_after(result: SolveResult, changes: Sequence[float], least_tail: float) -> float:
    """The sum of all later changes, which shrink more slowly than those so far."""
    earlier, last = changes
    rate = min(0.05 + 1.6 * last / max(earlier, 1e-300), 0.75)
    # Two degrees may agree by chance; most of all where a core is poorly interpolated.
    chance = (
        0.002 * earlier if result.system.plastic is None else max(0.01 * earlier, 3 * earlier**3)
    )
    return float(max(last * max(rate / (1 - rate), least_tail), chance))


def _is_smooth(system: System) -> bool:
    """Whether no edge or corner of the body is singular, which the first changes would hide."""
    moduli, space = system.moduli, system.space
    if space.grid is None or not moduli.is_uniform or "eigenstrain" in system.forms.symbols:
        return False
    if not all(is_named(owner.where, space.info.groups) for owner in system.coefficients.regions):
        return False
    return moduli.is_gradient or not system.coefficients.regions


def _is_unstrained(result: SolveResult) -> bool:
    """An energy that is all round-off has no relative error."""
    system = result.system
    strain = max(
        system.imposed_strain,
        system.constraints.largest(result.state.vector) / system.space.cells.diameter,
    )
    scale = system.moduli.stiffness.max() * strain**2 * system.space.volume
    is_loaded = allreduce_any(system.comm, system.boundary.loads.forces.any())
    return bool(abs(result.energy) <= 1e-11 * scale and not is_loaded)


def _fits(system: System, times: float) -> bool:
    space = system.space
    needed = _BYTES_ON_A_GRID * space.num_dofs_global
    if space.grid is None:
        needed = int(costs.Costs.of(space, system.forms.penalty is not None).iterating)
    return times * needed < memory.available_bytes(space.comm)


def _on_coarse_grid(system: System, tolerance: float) -> System | None:
    """In place of a grid whose size the user left open, a coarse one that suits degree 4."""
    space, box, recipe = (
        system.space,
        system.sources.box,
        system.space.info.recipe,
    )
    if recipe is None or not recipe.is_default or not suits_any_grid(system):
        return None
    assert space.grid is not None
    outlines = [source.outline() for source in system.sources]
    widths = [1.2 * o.radius or 0.65 * system.moduli.layer_width for o in outlines]
    if not any(widths):
        return None
    scale = np.clip((tolerance / 1.2e-3) ** (1 / 4), 0.65, 1.45)
    size, growth = scale * min(*filter(None, widths), box.diameter / 10), 1 + 2.6 * scale**1.75
    mesh = mesh_of_planes(
        graded_planes(box, outlines, size, growth, coarse=True), box.lattice, space.comm
    )
    return system_without_warnings(checked_space(mesh, 2), transfer_problem(system, mesh))
