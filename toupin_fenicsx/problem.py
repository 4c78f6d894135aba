"""A body, its material, its defects and its conditions."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .accuracy.tolerance import OutOfReach, to_tolerance
from .arrays import positive
from .errors import ConvergenceError
from .fields import Fields
from .meshes.checks import checked_space
from .model.conditions import Condition
from .model.defect import Defect, listed
from .model.materials import Material
from .motion.mobility import Mobility
from .motion.paths import Course, checked_times, evolved, relaxed
from .parallel import one_blas_thread_per_rank
from .solution import Solution
from .solvers.continuation import Halted
from .solvers.diagnosis import diagnosis
from .solvers.options import Options
from .solvers.solver import Solver, Sweep
from .system import Description, System
from .transfer import starting_state


class Problem:
    """An equilibrium problem on a DOLFINx mesh of hexahedra or tetrahedra.

    `degree` is 1 to 4; 1 serves classical materials only. `kinematics` is "finite" or "linear".
    `petsc_options` go to the SNES. On grids of boxes, `kernels="ffcx"` turns the tuned ones off.
    Bad input raises `ValueError`, on every rank.
    """

    def __init__(
        self,
        mesh: Any,
        material: Material,
        defects: Any = (),
        *,
        conditions: Any = (),
        degree: int = 3,
        kinematics: str = "finite",
        petsc_options: Mapping[str, Any] | None = None,
        kernels: str = "auto",
    ) -> None:
        _one_of("degree", degree, (1, 2, 3, 4))
        self._kinematics = _one_of("kinematics", kinematics, ("finite", "linear"))
        self._kernels = _one_of("kernels", kernels, ("auto", "ffcx"))
        self._options = Options(petsc_options or {})
        with one_blas_thread_per_rank():
            self._space = checked_space(mesh, int(degree))
        self._sweep = Sweep()
        self._describe(material, defects, conditions)

    @property
    def mesh(self) -> Any:
        return self._space.mesh

    @property
    def material(self) -> Material:
        return self._material

    @property
    def defects(self) -> tuple[Defect, ...]:
        return self._defects

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self._conditions

    def _describe(self, material: Material, defects: Any, conditions: Any) -> None:
        if not isinstance(material, Material):
            raise ValueError(f"material must be Toupin, Helmholtz or Material, not {material!r}.")
        self._material = material
        self._defects: tuple[Defect, ...] = listed("defects", defects, Defect)
        self._conditions: tuple[Condition, ...] = listed("conditions", conditions, Condition)
        self._discretise()

    def _discretise(self) -> None:
        with one_blas_thread_per_rank():
            given = self._material, self._defects, self._conditions, self._kinematics, self._kernels
            self._system = System(self._space, Description(*given))

    def replace(
        self, *, material: Material | None = None, defects: Any = None, conditions: Any = None
    ) -> Problem:
        """Another problem on the same mesh, for sweeps. This one is left as it is.

        The two share what has not changed, and each solve starts from the solutions before it.
        """
        other = copy.copy(self)
        other._describe(
            self._material if material is None else material,
            self._defects if defects is None else defects,
            self._conditions if conditions is None else conditions,
        )
        return other

    def solve(
        self, *, start: Any = None, stable: bool = False, tolerance: float | None = None
    ) -> Solution:
        """Find an equilibrium, or raise `ConvergenceError`.

        `start` is a solution on any mesh, or a displacement as a function of x. With `stable`,
        saddle points are left until a minimum of the potential is reached. With a `tolerance`,
        the degree is raised and the mesh refined until the relative error of `energy.total` is
        below it. The user's constants and functions are read as they stand now.
        """
        system, options = self._current(), self._options
        start = start._fields if isinstance(start, Solution) else start
        with one_blas_thread_per_rank():
            if tolerance is not None:
                return self._within(positive("tolerance", tolerance), start, stable)
            state = None if start is None else starting_state(system, start)
            with Solver(system, options, self._sweep) as solver:
                try:
                    return Solution(
                        Fields(system, solver.solve(state, stable), 1.0), solver.report(), options
                    )
                except Halted as halt:
                    message, last = diagnosis(system, options, halt, start is not None), None
                    load = halt.reached if start is None else 0.0
                    if load:
                        state = solver.polished(halt.state, load, options.rtol)
                        last = Solution(Fields(system, state, load), solver.report(), options)
            raise ConvergenceError(message, last, load)

    def _current(self) -> System:
        if self._system.snapshots.outdated():
            self._discretise()
        return self._system

    def _within(self, tolerance: float, start: Any, stable: bool) -> Solution:
        try:
            level = to_tolerance(self._system, self._options, tolerance, start, stable)
        except OutOfReach as end:
            raise ConvergenceError(
                f"The tolerance {tolerance:g} cannot be met: {end}. The error reached is about "
                f"{end.error:.2g}, and this exception's `solution` has it.",
                Solution(end.level.fields, end.level.report, self._options),
                1.0,
            ) from None
        return Solution(level.fields, level.report, self._options)

    def relax(self, mobility: Mobility | None = None) -> Solution:
        """The solution whose spread lines have moved to rest, by glide alone unless told otherwise.

        Its `defects` are where they came to rest. This finds a minimum of the potential, and not
        by the path that `evolve` takes.
        """
        with one_blas_thread_per_rank():
            return relaxed(Course(self._current(), self._options, mobility or Mobility(1.0)))

    def evolve(self, mobility: Mobility, times: Iterable[float]) -> Iterator[Solution]:
        """One solution for each of `times`, with its `time` and its `defects`.

        The problem as given is at time 0. Each node moves with the mobility times its force per
        length of line.
        """
        moments = checked_times(times)
        with one_blas_thread_per_rank():
            return evolved(Course(self._current(), self._options, mobility), moments)

    def plot(self, *, screenshot: str | Path | None = None, show: bool | None = None) -> Any:
        """Draw the mesh, the defects and (in blue) what is held. See `Solution.plot`."""
        from .output.pictures import plot_problem

        return plot_problem(self._system, screenshot, show)

    def __repr__(self) -> str:
        space = self._space
        cells = f"{self.mesh.topology.index_map(3).size_global:,} {self.mesh.topology.cell_name()}"
        lines = [
            f"Problem: {space.unknowns:,} unknowns of degree {space.degree} on {cells} cells, "
            f"{self._kinematics} kinematics",
            repr(self._material),
        ]
        for items in (self._defects, self._conditions):
            lines += map(repr, items[:8])
            lines += [f"... and {len(items) - 8} more"] if len(items) > 8 else []
        return "\n  ".join(lines)


def _one_of[T](name: str, value: T, choices: tuple[T, ...]) -> T:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
