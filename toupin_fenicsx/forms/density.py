"""A material's energy, checked and tied to a mesh."""

from typing import Any

import ufl
from basix.ufl import blocked_element
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..geometry.space import Space
from ..kernels.graph import inputs
from ..kernels.lowering import Lowering
from ..model.materials import Material, from_voigt
from .snapshots import Snapshots


class Density:
    """A material's energy as a function of the six engineering strains and their gradients."""

    def __init__(self, space: Space, material: Material, snapshots: Snapshots) -> None:
        # The user's function is called once, on stand-ins that are replaced at each use.
        domain, element = space.mesh.ufl_domain(), space.vectors.ufl_element().sub_elements[0]
        self.strain, self.gradient = (
            ufl.Coefficient(ufl.FunctionSpace(domain, blocked_element(element, shape=shape)))
            for shape in ((6,), (6, 3))
        )
        W = material.energy(*(from_voigt(e, strain=True) for e in (self.strain, self.gradient)))
        if not isinstance(W, ufl.core.expr.Expr) or W.ufl_shape or W.ufl_free_indices:
            raise ValueError("energy(E, grad_E) must return a UFL scalar, with no measure.")
        self.expression = self._with_position_field(space, snapshots.frozen(W))

        lowering = Lowering([self.expression, self.strain, self.gradient])
        graph = lowering.scalar(self.expression)
        read = inputs([graph])
        self.structure = graph.folded().key, lowering.shapes
        own = {lowering.name_of(self.strain), lowering.name_of(self.gradient)}
        if any(entry.derivative for entry in read if entry.source in own):
            raise ValueError("An energy must not differentiate E or grad_E: use grad_E as given.")
        if lowering.geometry:
            raise ValueError(
                f"An energy cannot depend on {', '.join(lowering.geometry)}: use E, grad_E, "
                "constants, Lagrange functions and the spatial coordinate."
            )
        self.reads_gradient = lowering.name_of(self.gradient) in {entry.source for entry in read}
        fields = [f for name, f in lowering.fields.items() if name not in own]
        self.is_uniform = not fields
        self.highest_degree = max((f.ufl_element().degree for f in fields), default=0)

    @staticmethod
    def _with_position_field(space: Space, W: Any) -> Any:
        """X as one more field, so that the kernels need no second way to read it."""
        X = ufl.SpatialCoordinate(space.mesh)
        if X not in set(traverse_unique_terminals(W)):
            return W
        position = fem.Function(space.vectors)
        position.x.array[:] = space.nodes.ravel()
        return ufl.replace(W, {X: position})

    def __call__(self, strain: Any, gradient: Any) -> Any:
        return ufl.replace(self.expression, {self.strain: strain, self.gradient: gradient})
