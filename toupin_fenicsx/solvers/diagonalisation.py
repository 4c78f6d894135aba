"""Fast diagonalisation: the inverse of a separable likeness of the linear operator on a grid."""

import numpy as np

from ..arrays import Bools, Floats
from ..forms.potential import Potential
from ..forms.strain_energy import SLOPE_PENALTY
from ..meshes.regions import on_face
from ..parallel import summed
from .capacitance import Capacitance
from .modes import Line, Separable
from .slabs import Slabs


class FastDiagonalisation:
    name = "fast diagonalisation"
    # Without the coupling of the components the operator is too soft, and full steps overshoot.
    damping = 0.5

    def __init__(self, potential: Potential, slabs: Slabs) -> None:
        space = potential.space
        assert space.grid is not None
        self._slabs, self._free = slabs, ~potential.held
        # [node, axis, end]
        on_faces = slabs.places[:, :, None] == np.outer(np.array(slabs.shape) - 1, [0, 1])
        held_faces, sloped_faces = self._held_faces(potential, on_faces), _sloped_faces(potential)
        lines = [Line(planes, space.basis.line_nodes) for planes in space.grid.planes]
        stiffness, gradient = potential.moduli.along_axes()
        lowest = stiffness / (space.cells.upper - space.cells.lower) ** 2
        penalty = potential.energy.penalty

        self._operators = []
        for i in range(3):
            modes = []
            for d, line in enumerate(lines):
                # A jump of u_i,d across d is a shear strain unless i = d, and then counts half.
                interior = penalty if i == d else penalty / 2
                at_ends = SLOPE_PENALTY * penalty * sloped_faces[i, d]
                operator = stiffness[i, d] * line.stretching
                operator = operator + line.bending(gradient[i, d], interior, at_ends)
                modes.append(line.modes(operator, lowest[i, d], held_faces[i, d]))
            mixed = np.add.outer(gradient[i], gradient[i])
            self._operators.append(Separable(modes, mixed, lowest[i].min()))
        self._inverses = [operator.inverse_eigenvalues(1, slabs.y) for operator in self._operators]

        self._corrections = []
        for i, operator in enumerate(self._operators):
            on_whole_face = (on_faces & held_faces[i]).any(axis=(1, 2))
            nodes = np.flatnonzero(potential.held[:, i] & ~on_whole_face)
            correction = Capacitance.of(space.comm, operator, nodes, slabs.places[nodes])
            if correction is not None:
                self._corrections.append((i, correction))

    def _held_faces(self, potential: Potential, on_faces: Bools) -> Bools:
        """[component, axis, end]: whether all of that face is held."""
        loose = [on_faces[self._free[:, i]].any(axis=0) for i in range(3)]
        return summed(potential.space.comm, loose) == 0

    def __call__(self, forces: Floats) -> Floats:
        u = self._separable_solve(forces)
        if self._corrections:
            forces = forces.copy()
            for i, correction in self._corrections:
                forces[correction.nodes, i] += correction.reactions(u[correction.nodes, i])
            u = self._separable_solve(forces)
        u *= self._free
        return u

    def _separable_solve(self, forces: Floats) -> Floats:
        slabs = self._slabs
        values = slabs.from_nodes(forces)
        for i, (operator, inverse) in enumerate(zip(self._operators, self._inverses, strict=True)):
            X, Y, Z = (modes.vectors for modes in operator.modes)
            spectrum = slabs.across(Y.T @ _along_z(values[i], Z))
            spectrum = _along_x(X.T, spectrum)
            spectrum *= inverse
            values[i] = _along_z(Y @ slabs.back(_along_x(X, spectrum)), Z.T)
        return slabs.to_nodes(values)


def _along_x(matrix: Floats, values: Floats) -> Floats:
    return (matrix @ values.reshape(len(values), -1)).reshape(values.shape)


def _along_z(values: Floats, matrix: Floats) -> Floats:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(values.shape)


def _sloped_faces(potential: Potential) -> Bools:
    """[component, axis, end]: whether the slope is held anywhere on that face."""
    counts = np.zeros((3, 3, 2))
    for facets, components, _ in potential.boundary.slopes:
        for axis, end in np.ndindex(3, 2):
            counts[components, axis, end] += on_face(potential.space, facets, axis, end).sum()
    return summed(potential.space.comm, counts) > 0
