"""A body, its material, its defects and its conditions."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from dolfinx import mesh as dolfinx_mesh

from .adaptivity.tolerance import ToleranceNotMet, to_tolerance
from .adaptivity.transfer_solution import Start, starting_state
from .dynamics.integrators import Trajectory, checked_times, evolved, relaxed
from .errors import ConvergenceError
from .fem.mesh_checks import checked_space
from .model.conditions import Condition
from .model.defects.base import Defect, listed
from .model.materials.energies import Material
from .model.mobility import Mobility
from .postprocess.fields import Fields
from .solution import Solution
from .solvers.continuation import LoadNotReached
from .solvers.diagnosis import diagnosis
from .solvers.options import Options, Settings
from .solvers.solver import Solver, WarmStart
from .system import ProblemSpec, System
from .utils.arrays import OneOrMany, positive
from .utils.parallel import one_blas_thread_per_rank

if TYPE_CHECKING:
    from .plotting.scene import Picture


class Problem:
    """An equilibrium problem on a DOLFINx mesh of hexahedra or tetrahedra.

    `degree` is 1 to 4; 1 serves classical materials only. `kinematics` is "finite" or "linear".
    `petsc_options` go to the SNES. `kernels="ffcx"` turns the tuned kernels off.
    Bad input raises `ValueError`, on every rank.

    `defects` and `conditions` are lists. Among the PETSc options, `snes_rtol` defaults to 1e-6, and
    `"pc_factor_mat_solver_type": "mumps"` or any `mat_mumps_*` option asks for MUMPS on any mesh.

    Examples:
        >>> clamp = tp.Displacement("y_min", 0.0)
        >>> problem = tp.Problem(mesh, tp.Toupin(1, 1, 0.1), [edge], conditions=[clamp])
    """

    def __init__(
        self,
        mesh: dolfinx_mesh.Mesh,
        material: Material,
        defects: OneOrMany[Defect] = (),
        *,
        conditions: OneOrMany[Condition] = (),
        degree: int = 3,
        kinematics: str = "finite",
        petsc_options: Settings | None = None,
        kernels: str = "auto",
    ) -> None:
        _one_of("degree", degree, (1, 2, 3, 4))
        self._kinematics = _one_of("kinematics", kinematics, ("finite", "linear"))
        self._kernels = _one_of("kernels", kernels, ("auto", "ffcx"))
        self._options = Options(petsc_options or {})
        with one_blas_thread_per_rank():
            self._space = checked_space(mesh, int(degree))
        self._warm_start = WarmStart()
        self._describe(material, defects, conditions)

    @property
    def mesh(self) -> dolfinx_mesh.Mesh:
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

    def _describe(
        self, material: Material, defects: OneOrMany[Defect], conditions: OneOrMany[Condition]
    ) -> None:
        if not isinstance(material, Material):
            raise ValueError(f"material must be Toupin, Helmholtz or Material, not {material!r}.")
        self._material = material
        self._defects: tuple[Defect, ...] = listed("defects", defects, Defect)
        self._conditions: tuple[Condition, ...] = listed("conditions", conditions, Condition)
        self._discretise()

    def _discretise(self) -> None:
        with one_blas_thread_per_rank():
            given = self._material, self._defects, self._conditions, self._kinematics, self._kernels
            self._system = System(self._space, ProblemSpec(*given))

    def replace(
        self,
        *,
        material: Material | None = None,
        defects: OneOrMany[Defect] | None = None,
        conditions: OneOrMany[Condition] | None = None,
    ) -> Problem:
        """Another problem on the same mesh, for sweeps. This one is left as it is.

        The two share what has not changed, and each solve starts from the solutions before it.

        Evenly spaced values gain the most, as the starting point is extrapolated.

        Examples:
            >>> longer = problem.replace(material=tp.Toupin(1, 1, 0.2)).solve()
            >>> longer.energy.total < solution.energy.total
            True
        """
        other = copy.copy(self)
        other._describe(
            self._material if material is None else material,
            self._defects if defects is None else defects,
            self._conditions if conditions is None else conditions,
        )
        return other

    def solve(
        self,
        *,
        start: Solution | Start = None,
        stable: bool = False,
        tolerance: float | None = None,
    ) -> Solution:
        """Find an equilibrium, or raise `ConvergenceError`.

        `start` is a solution on any mesh, or a displacement as a function of x. With `stable`,
        saddle points are left until a minimum of the potential is reached. With a `tolerance`,
        the degree is raised and the mesh refined until the relative error of `energy.total` is
        below it. The user's constants and functions are read as they stand now.

        Examples:
            >>> print(f"{problem.solve(tolerance=1e-3).energy.total:.1e}")
            5.3e-04
        """
        system, options = self._current(), self._options
        first = start._fields if isinstance(start, Solution) else start
        with one_blas_thread_per_rank():
            if tolerance is not None:
                return self._within(positive("tolerance", tolerance), first, stable)
            state = None if first is None else starting_state(system, first)
            with Solver(system, options, self._warm_start) as solver:
                try:
                    return Solution(
                        Fields(system, solver.solve(state, stable), 1.0), solver.report(), options
                    )
                except LoadNotReached as halt:
                    message, last = diagnosis(system, options, halt, start is not None), None
                    load_factor = halt.reached if start is None else 0.0
                    if load_factor:
                        state = solver.polished(halt.state, load_factor, options.rtol)
                        last = Solution(
                            Fields(system, state, load_factor), solver.report(), options
                        )
            raise ConvergenceError(message, last, load_factor)

    def _current(self) -> System:
        if self._system.coefficients.outdated():
            self._discretise()
        return self._system

    def _within(self, tolerance: float, start: Start, stable: bool) -> Solution:
        try:
            result = to_tolerance(self._system, self._options, tolerance, start, stable)
        except ToleranceNotMet as end:
            raise ConvergenceError(
                f"The tolerance {tolerance:g} cannot be met: {end}. The error reached is about "
                f"{end.error:.2g}, and this exception's `solution` has it.",
                Solution(end.result.fields, end.result.report, self._options),
                1.0,
            ) from None
        return Solution(result.fields, result.report, self._options)

    def relax(self, mobility: Mobility | None = None) -> Solution:
        """The solution whose spread lines have moved to rest, by glide alone unless told otherwise.

        Its `defects` are where they came to rest. This finds a minimum of the potential, and not
        by the path that `evolve` takes.

        Examples:
            >>> first, second = (line.dislocation.point for line in moving.relax().defects)
            >>> bool(5 < abs(first[0] - second[0]) < 7)  # near 45 degrees, as they lie 6 apart
            True
        """
        with one_blas_thread_per_rank():
            return relaxed(Trajectory(self._current(), self._options, mobility or Mobility(1.0)))

    def evolve(self, mobility: Mobility, times: Iterable[float]) -> Iterator[Solution]:
        """One solution for each of `times`, with its `time` and its `defects`.

        The problem as given is at time 0. Each node moves with the mobility times its force per
        length of line.

        Examples:
            >>> states = moving.evolve(tp.Mobility(glide=1.0), times=[0, 0.5])
            >>> [state.time for state in states]
            [0.0, 0.5]
        """
        moments = checked_times(times)
        with one_blas_thread_per_rank():
            return evolved(Trajectory(self._current(), self._options, mobility), moments)

    def plot(self, *, screenshot: str | Path | None = None, show: bool | None = None) -> Picture:
        """Draw the mesh, the defects and (in blue) the supports. See `Solution.plot`."""
        from .plotting.pictures import plot_problem

        return plot_problem(self._system, screenshot, show)

    def __repr__(self) -> str:
        space = self._space
        cells = f"{self.mesh.topology.index_map(3).size_global:,} {self.mesh.topology.cell_name()}"
        lines = [
            f"Problem: {space.num_dofs_global:,} unknowns of degree {space.degree} on {cells} "
            f"cells, {self._kinematics} kinematics",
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
