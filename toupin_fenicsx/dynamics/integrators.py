"""Following the defects in time, or down to a minimum of the potential.

A step is taken only if the forces at its two ends do work along it, so the potential never rises.
"""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import ConvergenceError, warn
from ..model.mobility import Mobility
from ..solution import Solution
from ..solvers.options import Options
from ..system import State, System
from ..utils.arrays import Floats, brief, checked
from ..utils.parallel import one_blas_thread_per_rank, progress
from . import collisions
from .configuration import Configuration, EquilibriumSolver, MobileDefects
from .movers import Domain, MobileDefect, mobile_defect

_STEP_ERROR = 0.01  # in core radii, by the first-order rule; the step taken is of second order
_AT_REST = 2e-5  # the force per length, over shear modulus times b^2 over the core's radius
_MOST_STEPS = 2000


class Trajectory:
    """The stage reached so far, and how the next one is made."""

    def __init__(self, system: System, options: Options, mobility: Mobility) -> None:
        if not isinstance(mobility, Mobility):
            raise ValueError(f"mobility must be a Mobility(glide, climb), not {mobility!r}.")
        search, self._comm = system.space.search, system.comm
        modulus = float(system.moduli.stiffness.diagonal()[3:].mean())
        body = Domain(system.sources.box, lambda points: search.locate(points).found, modulus)
        found = {i: mobile_defect(d, body, mobility) for i, d in enumerate(system.spec.defects)}
        movers = {place: each for place, each in found.items() if each is not None}
        if not movers:
            raise ValueError(
                "Nothing here can move. Dislocations must be .spread(radius), and point defects "
                "need a radius and Mobility(points=...)."
            )
        self.solver, self.time, self.steps = EquilibriumSolver(system, options, mobility), 0.0, 0
        self._lattice, self._reported = body.box.lattice, time.perf_counter()
        still = [np.zeros(each.nodes.shape) for each in movers.values()]
        tidy, _, events = self._remesh_and_prune(movers, still)
        self._announce(events, "At the start")
        self.configuration = self.solver.configuration(tidy, None)
        self._change: tuple[Floats, Floats] | None = None  # of the state, in the step of the nodes

    def longest_step(self) -> float:
        """Lines must not pass through one another, nor far out of their fine cells, unseen."""
        configuration = self.configuration
        gap = min(
            collisions.clearance(configuration.movers, self._lattice), self.solver.box.diameter / 20
        )
        return max(0.4 * configuration.radius, 0.15 * gap)

    def trial(self, steps: Floats) -> tuple[Configuration, Floats, Floats, list[str]]:
        """The next stage, the old velocities and the steps at its nodes, and any events."""
        configuration = self.configuration
        places = [place for place, each in configuration.places.items() if each is not None]
        moved = {
            p: m.moved(s)
            for p, m, s in zip(
                places, configuration.movers, configuration.split(steps), strict=True
            )
        }
        both = configuration.split(np.hstack([configuration.velocities, steps]))
        movers, carried, events = self._remesh_and_prune({**configuration.places, **moved}, both)
        drift = configuration.drift + _longest(steps) / configuration.radius
        after = self.solver.configuration(movers, self._guess(steps), np.inf if events else drift)
        return after, carried[:, :3], carried[:, 3:], events

    def _guess(self, steps: Floats) -> State:
        """The state goes on changing as in the last step, in so far as the nodes do."""
        result = self.configuration.result
        if self._change is None or self._change[1].shape != steps.shape:
            return result.state
        change, earlier = self._change
        fraction = np.clip(np.vdot(steps, earlier) / (np.vdot(earlier, earlier) + 1e-300), -1, 2)
        return State(result.system, result.state.vector + fraction * change)

    def _remesh_and_prune(
        self, movers: MobileDefects, carried: list[Floats]
    ) -> tuple[MobileDefects, Floats, list[str]]:
        tidy: dict[int, MobileDefect | None] = dict(movers)
        values, events = {}, []
        present = [(place, each) for place, each in movers.items() if each is not None]
        for (place, each), own in zip(present, carried, strict=True):
            tidy[place], values[place], happened = each.remesh_and_prune(own)
            events += happened
        for pair in collisions.annihilating(
            [each for each in tidy.values() if each], self._lattice
        ):
            events.append(f"two lines annihilated near {brief(pair[0].nodes.mean(axis=0))}")
            tidy = {place: None if each in pair else each for place, each in tidy.items()}
        kept = [values[place] for place, each in tidy.items() if each is not None]
        return tidy, np.concatenate([np.empty((0, carried[0].shape[1])), *kept]), events

    def take(
        self, configuration: Configuration, steps: Floats, events: list[str], when: str
    ) -> None:
        if (place := collisions.collision(configuration.movers, self._lattice)) is not None:
            raise ConvergenceError(
                f"{when}, two lines collide near {brief(place)}. Junctions are not formed here. "
                "This exception's `solution` is the state just before; join the lines in it to "
                "go on.",
                self.solution(),
                1.0,
            )
        self._announce(events, when)
        old, new = self.configuration.result, configuration.result
        self._change = (
            (new.state.vector - old.state.vector, steps)
            if new.system.space is old.system.space
            else None
        )
        self.configuration, self.steps = configuration, self.steps + 1
        if (slow := time.perf_counter() - self._reported > 5) or self.steps == 1:
            self._reported = time.perf_counter()
            progress(self._comm, f"step {self.steps} of the defects: {when.lower()}", slow=slow)

    @staticmethod
    def _announce(events: list[str], when: str) -> None:
        for event in events:
            warn(f"{when}, {event}. What has vanished is removed from the defects.")

    def recentred(self) -> bool:
        """Make the grid anew around the defects, if it follows them and they are off its centre."""
        configuration = self.configuration
        if is_off := bool(configuration.movers) and 0.1 < configuration.drift < np.inf:
            self.configuration, self._change = (
                self.solver.configuration(configuration.places, configuration.result.state),
                None,
            )
        return is_off

    def solution(self) -> Solution:
        result = self.solver.settled(
            self.configuration.result.system, self.configuration.result.state
        )
        return Solution(result, self.solver.options, self.time)

    def is_at_rest(self) -> bool:
        configuration = self.configuration
        for each, forces, velocities in zip(
            configuration.movers,
            configuration.split(configuration.forces),
            configuration.split(configuration.velocities),
            strict=False,
        ):
            speeds = np.maximum(np.linalg.norm(velocities, axis=1), 1e-300)
            driving = np.abs((forces * velocities).sum(axis=1)) / speeds
            if (driving > _AT_REST * each.energy_scales() / each.radius).any():
                return False
        return True

    def work(self, after: Configuration, steps: Floats, steps_there: Floats) -> float:
        """By the trapezoidal rule, which a change of grid does not disturb."""
        return (
            float(np.vdot(self.configuration.forces, steps) + np.vdot(after.forces, steps_there))
            / 2
        )


def _longest(vectors: Floats) -> float:
    return float(np.linalg.norm(vectors, axis=1).max(initial=0))


def checked_times(times: Iterable[float]) -> Floats:
    given = checked("times", list(times) if isinstance(times, Iterable) else times, (-1,))
    if (np.diff(given, prepend=0) < 0).any():
        raise ValueError("times must not be negative, and must not fall: sort them.")
    return given


def evolved(trajectory: Trajectory, times: Floats) -> Iterator[Solution]:
    """By the two-step rule of Adams and Bashforth, which takes one solve a step."""
    acceleration, span = 0 * trajectory.configuration.velocities, np.inf
    for target in times:
        while trajectory.time < target and not trajectory.is_at_rest():
            configuration, speed = (
                trajectory.configuration,
                _longest(trajectory.configuration.velocities),
            )
            span = min(
                span,
                (trajectory.longest_step() if trajectory.steps else 0.2 * configuration.radius)
                / speed,
            )
            step = (target - trajectory.time) / np.ceil((target - trajectory.time) / span - 1e-9)
            steps = step * configuration.velocities + step**2 / 2 * acceleration
            with one_blas_thread_per_rank():
                after, before, steps_there, events = trajectory.trial(steps)
            error = (
                step
                / 2
                * _longest(after.velocities - before)
                / (_STEP_ERROR * configuration.radius)
            )
            is_small = _longest(steps) < 1e-3 * configuration.radius
            is_sound = bool(events) or (
                error < 2 and trajectory.work(after, steps, steps_there) > 0
            )
            if is_sound or is_small:
                trajectory.take(after, steps_there, events, f"At time {trajectory.time + step:.6g}")
                trajectory.time = (
                    target if step >= target - trajectory.time else trajectory.time + step
                )
                acceleration = (after.velocities - before) / step * (is_sound and not events)
            span = max(step, span * is_sound * (error < 1)) * np.clip(
                0.9 / np.sqrt(error + 1e-9), 0.3, 2 if is_sound else 0.5
            )
        trajectory.time = float(target)
        yield trajectory.solution()


def relaxed(trajectory: Trajectory) -> Solution:
    """Down the velocities, by the steps of Barzilai and Borwein."""
    span, recentrings = np.inf, 2
    for _ in range(_MOST_STEPS):
        if trajectory.is_at_rest():
            # Cells that are not centred on a core push it a little.
            if not (recentrings and trajectory.recentred()):
                return trajectory.solution()
            recentrings -= 1
            continue
        configuration = trajectory.configuration
        span = min(span, trajectory.longest_step() / _longest(configuration.velocities))
        steps = span * configuration.velocities
        after, _, steps_there, events = trajectory.trial(steps)
        work, expected = (
            trajectory.work(after, steps, steps_there),
            np.vdot(configuration.forces, steps),
        )
        if events or work > 0 or _longest(steps) < 1e-4 * configuration.radius:
            trajectory.take(after, steps_there, events, f"After {trajectory.steps + 1} steps")
        # Where the force along this step would vanish, were it linear in it.
        fall = 2 * (expected - work) / expected
        span = np.inf if events else span / max(fall, 0.05)
    raise ConvergenceError(
        f"The defects are not at rest after {_MOST_STEPS} steps. They may have no place of rest, "
        "as under a stress in a periodic cell: follow them by evolve. This exception's `solution` "
        "is where they have got to.",
        trajectory.solution(),
        1.0,
    )
