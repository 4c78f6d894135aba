"""The same problem at another degree, whose energy tells the error of this one."""

import warnings
from typing import NamedTuple

from ..errors import ConvergenceError
from ..fem.mesh_checks import checked_space
from ..fem.polygon_quadrature import polygon_rule
from ..fem.space import Space
from ..model.defects.base import Defect
from ..postprocess.fields import Fields
from ..solvers.continuation import LoadNotReached
from ..solvers.diagnosis import diagnosis
from ..solvers.options import Options
from ..solvers.solver import Report, Solver, WarmStart
from ..sources.base import CutSource, PointSource, SheetSource
from ..system import ProblemSpec, System
from ..utils.arrays import Floats
from ..utils.parallel import allreduce_sum
from .transfer_solution import Start, starting_state

# The next degree removes from a quarter of the error, at a singularity, to all of it. Times this,
# the change is between a half and twice the error.
_CHANGE_TO_ERROR = 2.0


class SolveResult(NamedTuple):
    system: System
    state: Floats
    report: Report
    energy: float

    @property
    def fields(self) -> Fields:
        return Fields(self.system, self.state, 1.0)


def system_without_warnings(
    space: Space, description: ProblemSpec, like: System | None = None
) -> System:
    """The problem as the user posed it has given its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return System(space, description, like)


def solved(
    system: System,
    options: Options,
    start: Start,
    stable: bool = False,
    warm_start: WarmStart | None = None,
) -> SolveResult:
    """Raises `ConvergenceError` with no solution."""
    with Solver(system, options, warm_start) as solver:
        try:
            state = solver.solve(None if start is None else starting_state(system, start), stable)
        except LoadNotReached as halt:
            raise ConvergenceError(diagnosis(system, options, halt, start is not None)) from None
        return SolveResult(system, state, solver.report(), system.energies(state, 1.0).total)


def at_degree(system: System, degree: int) -> System:
    if degree == system.space.degree:
        return system
    space = checked_space(system.space.mesh, degree)
    return system_without_warnings(space, system.description, system)


def relative(change: float, energy: float) -> float:
    return abs(change) / max(abs(energy), 1e-300)


def estimated_error(fields: Fields, energy: float, options: Options) -> float:
    degree, step, factor = fields.space.degree, 1, _CHANGE_TO_ERROR
    if fields.system.plastic is not None:
        # The error of interpolating a core changes its sign from one degree to the next.
        step, factor = 2, 1.4
    if has_cuts_through_cells(fields.system):
        # The error then falls only as one over the degree, and often with every second degree.
        step, factor = 2, (degree + 2) / 2
    system = at_degree(fields.system, degree + step)
    finer = solved(system, options.with_rtol(1e-3), fields)
    # The energy, unlike the potential, errs in the first order with the iteration.
    rtol = max(0.03 * relative(finer.energy - energy, energy), 1e-7)
    if rtol < 1e-3:
        finer = solved(system, options.with_rtol(rtol), finer.fields)
    return factor * relative(finer.energy - energy, finer.energy)


def has_cuts_through_cells(system: System) -> bool:
    space = system.space
    shapes = [polygon for source in system.sources.of(SheetSource) for polygon, _ in source.sheets]
    if not shapes:
        return False
    rule = polygon_rule(space, shapes)
    inside = space.cells.distance_outside(rule.reference) < -1e-6
    areas = allreduce_sum(space.comm, [rule.weights[inside].sum(), rule.weights.sum()])
    return bool(abs(areas[0]) > 1e-4 * abs(areas[1]))


def unbounded(system: System) -> Defect | None:
    """A defect whose energy grows without bound as the mesh is refined."""
    sharp = [s.defect for s in system.sources.of(PointSource) if not s.radius]
    cuts = [s.defect for s in system.sources.of(CutSource) if not system.moduli.is_gradient]
    return next(iter(sharp + cuts), None)
