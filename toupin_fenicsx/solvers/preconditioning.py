"""Choosing the preconditioner, and changing it for a better one where that pays."""

import functools

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..parallel import largest, lasting, summed
from ..system import System
from ..terms.cell import CellUnknowns
from .assembled import AssembledInverse
from .diagonalisation import FastDiagonalisation, sloped_shares
from .memory import Needs
from .operator import Operator
from .options import Options

# Fast diagonalisation misses bending, contrasts, and slopes held on part of a face.
# Beyond these ratios, factors are taken from
# the start if they cost no more than some seconds.
_SLENDER, _CONTRAST, _SECONDS = 8.0, 20.0, 8.0


class Preconditioning:
    """An inverse for the whole state. `kept` is the assembled one of an earlier solve, if any."""

    def __init__(self, system: System, options: Options, kept: AssembledInverse | None) -> None:
        self._system, self._options, space = system, options, system.space
        self._unknowns, self._constraints = system.unknowns, system.constraints
        held, slopes = system.constraints.held_nodes, system.boundary.slopes
        self._operator = Operator(space, system.moduli, system.penalty, held, slopes)
        self.noise = system.imposed_strain * space.cells.diameter / 10
        self._rotation = system.constraints.rotation
        self.kept = kept if kept is not None and kept.serves(self._operator) else None
        if kept is not None and self.kept is None:
            kept.destroy()
        self._nodal: FastDiagonalisation | AssembledInverse
        if self.kept is None and (space.grid is None or options.for_mumps or self._is_awkward()):
            self.kept = AssembledInverse(self._operator, self._pins, options.for_mumps)
        self._nodal = self.kept or FastDiagonalisation(self._operator)

    @property
    def name(self) -> str:
        return self._nodal.name

    @property
    def damping(self) -> float:
        return self._nodal.damping

    def __call__(self, forces: Floats) -> Floats:
        forces = self._constraints.balanced(forces)
        nodal, rotation = self._unknowns.nodal(forces), self._rotation
        nodal = (
            self._nodal(nodal) if rotation is None else self._nodal(nodal @ rotation) @ rotation.T
        )
        change = self._unknowns.from_nodal(nodal)
        if isinstance(self._unknowns, CellUnknowns):
            self._unknowns.with_whole(change, self._cell_compliance @ self._unknowns.six(forces))
        return self._constraints.admissible(change)

    @functools.cached_property
    def _cell_compliance(self) -> Floats:
        assert isinstance(self._unknowns, CellUnknowns)
        return self._unknowns.compliance(self._system.moduli.stiffness, self._constraints.held)

    @functools.cached_property
    def _pins(self) -> Ints:
        return self._constraints.rigid.pins()

    @functools.cached_property
    def _seconds_to_factor(self) -> float:
        needs = Needs.of(self._system.space, self._system.penalty is not None)
        return needs.seconds if needs.factors_are_cheap(self._system.comm) else np.inf

    def _is_awkward(self) -> bool:
        system = self._system
        # Against a wave of one cell's length, stiffness and gradient moduli act together.
        moduli = system.moduli.scales @ [1, system.space.finest**-2]
        sizes = np.column_stack([system.moduli.scales[:, 0], moduli])
        high, low = (
            largest(system.comm, (s * sizes).max(axis=0, initial=-np.inf)) for s in (1, -1)
        )
        awkward = (high > -_CONTRAST * low).any() or slenderness(system) > _SLENDER
        awkward |= (sloped_shares(self._operator) % 1).any()
        return bool(awkward) and self._seconds_to_factor < _SECONDS

    def is_worth(self, iterations: float) -> bool:
        system = self._system
        if isinstance(self._nodal, AssembledInverse) and system.kinematics.is_linear:
            return False
        each = 3e-7 if system.discretisation.name == "tuned" else 3e-6
        return self._seconds_to_factor < iterations * (1e-3 + each * system.space.unknowns)

    def improve(self, state: Floats) -> None:
        """Factor the operator; at finite strain, as the body has turned."""
        system, self._rotation = self._system, None
        self.release()
        if system.kinematics.is_linear:
            self._nodal = self.kept = AssembledInverse(
                self._operator, self._pins, self._options.for_mumps
            )
            return
        values = system.unknowns.values(state)
        self._nodal = AssembledInverse(
            self._operator,
            self._pins,
            self._options.for_mumps,
            lambda *at: np.eye(3) + system.unknowns.gradient_at(values, *at),
        )

    def release(self) -> None:
        """Free all but what is `kept`."""
        if isinstance(self._nodal, AssembledInverse) and self._nodal is not self.kept:
            self._nodal.destroy()
        for comm in (self._system.comm, lasting(self._system.comm)):
            PETSc.garbage_cleanup(comm)


def slenderness(system: System) -> float:
    """The body's length over its thickness between free surfaces: about 2 for a cube."""
    space, facets = system.space, system.space.facets
    held = [region.entities for region in system.boundary.held_regions if region.dimension == 2]
    free = np.flatnonzero(facets.is_exterior[: facets.owned])
    area = facets.rule(np.setdiff1d(free, np.concatenate([free[:0], *held])), 1).weights.sum()
    return float(space.cells.diameter * summed(space.comm, area) / (4 * space.volume))
