"""The rigid motions that the conditions leave free, and how they are removed."""

import basix
import numpy as np

from ..arrays import Floats, brief, chunks
from ..forms.potential import Potential
from ..geometry.space import Space
from ..parallel import summed

# Loads may be out of balance by this share of their size: data and curved faces are interpolated.
_IMBALANCE = 1e-4
_GENERATORS = np.array([np.cross(axis, np.eye(3)) for axis in np.eye(3)])


class RigidMotions:
    """A motion has six coordinates, a translation and a rotation, in units of the body's size.

    The free ones are taken out of u by setting its mean, and the mean of its rotation, to zero.
    A uniform strain then meets the constraint exactly, whatever the body's shape.
    """

    def __init__(self, potential: Potential) -> None:
        self._space = space = potential.space
        self._centre = (space.cells.lower + space.cells.upper) / 2
        nodes, components = np.nonzero(potential.held)
        rows = [self.at(nodes)[np.arange(len(nodes)), components]]
        for facets, held, _ in potential.boundary.slopes:
            normals = space.facets.rule(facets[facets < space.facets.owned], 1).normals
            turned = np.einsum("nj,kji->nik", normals, _GENERATORS)[:, held].reshape(-1, 3)
            rows.append(np.pad(turned, ((0, 0), (3, 0))))
        constraints = np.concatenate(rows)
        eigenvalues, vectors = np.linalg.eigh(summed(space.comm, constraints.T @ constraints))
        self.free: Floats = vectors[:, eigenvalues <= 1e-13 * eigenvalues[-1]]
        self.count = self.free.shape[1]
        if not self.count:
            return
        self._arms = self._arms_of(slice(space.owned_nodes))
        weights = _nodal_means(space)
        self._means, self._mean_gradients = (
            weights[:, 0].copy(),
            weights[:, 1:] * space.cells.diameter,
        )
        gram = np.column_stack([self._mean_motion(self._field(motion)) for motion in self.free.T])
        self._projector = self.free @ np.linalg.solve(self.free.T @ gram, self.free.T)
        self._refuse_imbalance(potential)

    def _arms_of(self, nodes: np.ndarray | slice) -> Floats:
        return (self._space.nodes[nodes] - self._centre) / self._space.cells.diameter

    def at(self, nodes: np.ndarray) -> Floats:
        """The six motions at some nodes: (node, component, motion)."""
        turns = np.einsum("nj,kji->nik", self._arms_of(nodes), _GENERATORS)
        return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)

    def _field(self, motion: Floats) -> Floats:
        return motion[:3] + self._arms @ np.tensordot(motion[3:], _GENERATORS, 1)

    def _resultant(self, forces: Floats) -> Floats:
        moment = np.tensordot(_GENERATORS, self._arms.T @ forces)
        return summed(self._space.comm, [*(np.ones(len(forces)) @ forces), *moment])

    def _mean_motion(self, u: Floats) -> Floats:
        rotation = np.tensordot(_GENERATORS, self._mean_gradients.T @ u) / 2
        return summed(self._space.comm, [*(self._means @ u), *rotation])

    def balanced(self, forces: Floats) -> Floats:
        """`forces` less the uniform body force and couple that carry their free resultant."""
        if not self.count:
            return forces
        carried = self._resultant(forces) @ self._projector
        result = self._mean_gradients @ np.tensordot(-carried[3:] / 2, _GENERATORS, 1)
        result -= self._means[:, None] * carried[:3]
        result += forces
        return result

    def removed_from(self, u: Floats) -> Floats:
        return u - self._field(self._projector @ self._mean_motion(u)) if self.count else u

    def _refuse_imbalance(self, potential: Potential) -> None:
        net = self.free @ self.free.T @ self._resultant(potential.loads)
        # Dipoles and moments are large nodal forces that cancel, and they do so to round-off.
        double = np.abs(potential.loads - potential.boundary.forces).sum()
        allowed = _IMBALANCE * np.abs(potential.boundary.forces).sum() + 1e-8 * double
        if np.linalg.norm(net) > summed(self._space.comm, allowed):
            net[np.abs(net) < 1e-9 * np.abs(net).max()] = 0
            raise ValueError(
                f"The body is free to move, and its loads do not balance: the net force is "
                f"{brief(net[:3])} and the net moment about {brief(self._centre)} is "
                f"{brief(net[3:] * self._space.cells.diameter)}. Hold it with a Displacement, or "
                "balance the loads; a dipole has a moment unless its tensor is symmetric."
            )


def _nodal_means(space: Space) -> Floats:
    """The mean over the body of each basis function, and of its gradient: (owned node, 4)."""
    mesh = space.cells
    points, weights = basix.make_quadrature(mesh.type, space.degree + 3)
    table = weights[:, None, None] * space.basis.tabulate(points, 1)
    if mesh.is_affine:
        points, table = points[:1], table.sum(axis=0, keepdims=True)
    integrals = np.zeros((4, space.local_nodes))
    for part in chunks(mesh.owned, 8192 // len(points)):
        cells = np.arange(mesh.owned)[part]
        at = cells.repeat(len(points)), np.tile(points, (len(cells), 1))
        jets = mesh.push_forward(*at, np.tile(table, (len(cells), 1, 1)))
        jets *= np.abs(np.linalg.det(mesh.tangents(*at)))[:, None, None]
        shares = jets.reshape(len(cells), -1, *table.shape[1:]).sum(axis=1)
        for row in range(4):
            np.add.at(integrals[row], space.dofs(cells).ravel(), shares[:, row].ravel())
    return space.owned_sum(integrals.T) / summed(space.comm, integrals[0].sum())


def fitted_motion(potential: Potential, rigid: RigidMotions) -> tuple[Floats, Floats | None]:
    """The rigid motion nearest to the held displacements, and its rotation if that is notable.

    Starting there, a body that is turned far as a whole needs no load steps.
    """
    space, held, values = potential.space, potential.held, potential.held_values
    sums = summed(space.comm, [held.sum(axis=0), values.sum(axis=0)])
    shift = sums[1] / np.maximum(sums[0], 1)
    clamped = held.all(axis=1)
    partly = summed(space.comm, (held.any(axis=1) & ~clamped).sum())
    if potential.linear or rigid.count or partly or potential.boundary.slopes:
        return np.tile(shift, (len(held), 1)), None
    arms = space.nodes[: len(held)]
    arms = arms - summed(space.comm, arms[clamped].sum(axis=0)) / sums[0, 0]
    moved = arms[clamped] + values[clamped] - shift
    left, _, right = np.linalg.svd(summed(space.comm, moved.T @ arms[clamped]))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    if np.abs(rotation - np.eye(3)).max() < 0.02:
        return np.tile(shift, (len(held), 1)), None
    return shift + arms @ (rotation - np.eye(3)).T, rotation
