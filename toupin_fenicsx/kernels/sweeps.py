"""Sum factorisation: a field's derivatives at all quadrature points, one axis at a time."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.basis import gauss_rule, lagrange_table

type Shape = tuple[int, ...]


@dataclass(frozen=True)
class FieldLayout:
    """What the generated code must know of a field on a hexahedron."""

    nodes: tuple[float, ...]  # along one axis of the unit cell
    components: int


class Definitions:
    """The tables and sweep functions that one C file's kernels share."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.flops = 0
        self._names: dict[object, str] = {}

    def table(self, matrix: Floats) -> str:
        entries = ", ".join(map(repr, matrix.ravel().tolist()))
        return self._defined("table", f"static const double @[] = {{{entries}}};")

    def sweep(self, matrix: Floats, shape: Shape, axis: int, add: bool, arrays: str) -> str:
        """A call that applies `matrix` along `axis` of an array of `shape`."""
        before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        rows, columns = matrix.shape
        self.flops += before * after * rows * (2 * columns - 1 + add)
        text = f"DEFINE_SWEEP(@, {rows}, {columns}, {after}, {'+=' if add else '='})"
        return f"{self._defined('sweep', text)}({before}, {self.table(matrix)}, {arrays});"

    def _defined(self, stem: str, text: str) -> str:
        if text not in self._names:
            self._names[text] = f"{stem}{len(self._names)}"
            self.lines.append(text.replace("@", self._names[text]))
        return self._names[text]


class SweepPlan:
    """The sweeps from a field's nodal values to the derivatives that were asked of it.

    Values are interpolated to the Gauss points once, and then differentiated there, which is
    exact because there are as many points as nodes, or more. On a facet, `normal` is the axis
    across it and `end` the cell's reference coordinate there.
    """

    def __init__(
        self, name: str, layout: FieldLayout, points: int, normal: int | None, end: float
    ) -> None:
        self.nodal = f"{name}_nodes"
        self._name, self._normal = name, normal
        self._shapes = {self.nodal: (layout.components, *[len(layout.nodes)] * 3)}
        self._steps: list[tuple[str, str, Floats, int]] = []
        nodes, gauss = np.array(layout.nodes), gauss_rule(points)[0]
        self._interpolate = lagrange_table(nodes, gauss, 0)[:, 0]
        self._differentiate = lagrange_table(gauss, gauss, 1)[:, 1]
        self._at_end = lagrange_table(nodes, np.array([end]), 2)[0]

    def array(self, derivative: tuple[int, ...]) -> str:
        """The C array that holds a derivative by reference coordinates."""
        name = f"{self._name}_d{''.join(map(str, derivative))}"
        if name in self._shapes:
            return name
        along = [axis for axis in derivative if axis != self._normal]
        if along:
            lower = list(derivative)
            lower.remove(along[-1])
            self._add(self.array(tuple(lower)), name, self._differentiate, along[-1])
            return name
        stages = [(self._interpolate, axis) for axis in range(3) if axis != self._normal]
        if self._normal is not None:
            stages.insert(0, (self._at_end[len(derivative)][None], self._normal))
        names = [self.nodal, f"{name}_a", f"{name}_b", name]
        for source, target, stage in zip(names, names[1:], stages, strict=False):
            self._add(source, target, *stage)
        return name

    def _add(self, source: str, target: str, matrix: Floats, axis: int) -> None:
        shape = list(self._shapes[source])
        shape[axis + 1] = len(matrix)
        self._shapes[target] = tuple(shape)
        self._steps.append((source, target, matrix, axis + 1))

    def declarations(self, zeroed: bool) -> list[str]:
        end = " = {{0}};" if zeroed else ";"
        return [f"lanes {name}[{math.prod(shape)}]{end}" for name, shape in self._shapes.items()]

    def forward(self, shared: Definitions) -> list[str]:
        return [
            shared.sweep(matrix, self._shapes[source], axis, False, f"{source}, {target}")
            for source, target, matrix, axis in self._steps
        ]

    def backward(self, shared: Definitions, filled: set[str]) -> list[str]:
        """The transposed sweeps, from the arrays in `filled` down to the nodes."""
        filled, lines = set(filled), []
        for source, target, matrix, axis in reversed(self._steps):
            shape, arrays = self._shapes[target], f"{target}, {source}"
            lines.append(shared.sweep(matrix.T, shape, axis, source in filled, arrays))
            filled.add(source)
        return lines
