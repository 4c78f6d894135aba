"""C source for box-shaped cells: a density's graph, printed between the contraction loops."""

import functools
from collections.abc import Mapping

import numpy as np

from ..geometry.basis import gauss_rule
from .graph import ZERO, Input, Node, Scalar, collect, ordered, read, substitute
from .lowering import CONSTANTS, TEST
from .sweeps import Definitions, FieldLayout, SweepPlan

_FUNCTION = """
const int64_t {name}_flops = {flops};

void {name}(int64_t count, const int32_t *entities, const double *sizes, const double *constants,
            const double *const *values, const int32_t *const *dofs, double *result)
{{
  for (int64_t first = 0; first < count; first += LANES) {{
    const int active = count - first < LANES ? count - first : LANES;
    int64_t cell[{sides}][LANES];
    lanes size[{sides}][3], total = {{0}};
    for (int side = 0; side < {sides}; ++side)
      load_cells(entities + first * {sides} + side, {sides}, active, sizes, cell[side], size[side]);
    {before}
    for (int q = 0; q < {points}; ++q) {{
      {at_point}
    }}
    {after}
  }}
}}
"""
_FORMATS = {"one": "broadcast(1)", "mul": "{0} * {1}", "reciprocal": "1.0 / {0}"}


def kernel_name(normal: int | None) -> str:
    return "cells" if normal is None else f"facets_{'xyz'[normal]}"


def c_source(
    densities: Mapping[int | None, Scalar], layouts: Mapping[str, FieldLayout], points: int
) -> str:
    """One function for each density, keyed by the facets' normal axis, or by None for cells.

    If `layouts` has an entry `TEST`, the densities are linear in it and the functions add to a
    vector; otherwise they add to a number. `points` counts the Gauss points along an axis.
    """
    shared = Definitions()
    functions = [
        _Kernel(normal, layouts, points, shared).source(density)
        for normal, density in densities.items()
    ]
    return "\n".join(['#include "contraction.h"', "", *shared.lines, *functions])


class _Kernel:
    def __init__(
        self,
        normal: int | None,
        layouts: Mapping[str, FieldLayout],
        points: int,
        shared: Definitions,
    ) -> None:
        self.normal, self.layouts, self.points, self.shared = normal, layouts, points, shared
        self.axes = [axis for axis in range(3) if axis != normal]
        self.count = points ** len(self.axes)
        self.plans: dict[tuple[str, int], SweepPlan] = {}
        self.names: dict[bytes, str] = {}
        self.before: list[str] = []
        self.at_point: list[str] = []
        self.after: list[str] = []

    def source(self, density: Scalar) -> str:
        self.shared.flops = 0
        weighted = substitute(density, self._on_box) * self._measure() * read(Input("weight"))
        if TEST in self.layouts:
            self._integrate_against_test(collect(weighted, TEST))
        else:
            self.at_point.append(f"total += {self._printed([weighted])[0]};")
            self.after.append("*result += lane_sum(total, active);")
        for (source, side), plan in self.plans.items():
            self.before += plan.declarations()
            if source != TEST:
                values = f"values[{list(self.layouts).index(source)}]"
                self.before.append(f"gather({values}, {self._cell_arguments(source, side)});")
                self.before += plan.forward(self.shared)
        return _FUNCTION.format(
            name=kernel_name(self.normal),
            flops=self.shared.flops,
            sides=1 if self.normal is None else 2,
            points=self.count,
            before="\n    ".join(self.before),
            at_point="\n      ".join(self.at_point),
            after="\n    ".join(self.after),
        )

    def _integrate_against_test(self, factors: dict[Input, Scalar]) -> None:
        targets = [
            Input(TEST, component, derivative, side)
            for derivative, side in sorted({(entry.derivative, entry.side) for entry in factors})
            for component in range(self.layouts[TEST].components)
        ]
        values = self._printed([factors.get(entry, ZERO) for entry in targets])
        for entry, value in zip(targets, values, strict=True):
            self.at_point.append(f"{self._element(entry)} = {value};")
        for side in sorted({entry.side for entry in targets}):
            plan = self.plans[TEST, side]
            filled = {plan.array(entry.derivative) for entry in targets if entry.side == side}
            self.after += plan.backward(self.shared, filled)
            self.after.append(f"scatter(result, {self._cell_arguments(TEST, side)}, active);")

    def _cell_arguments(self, source: str, side: int) -> str:
        layout, slot = self.layouts[source], list(self.layouts).index(source)
        local = self.plans[source, side].nodal
        return f"dofs[{slot}], cell[{side}], {len(layout.nodes) ** 3}, {layout.components}, {local}"

    def _measure(self) -> Scalar:
        return functools.reduce(Scalar.__mul__, (read(Input("size", axis)) for axis in self.axes))

    def _on_box(self, entry: Input) -> Scalar:
        """An input in terms of the cell's sizes. The '+' cell is the lower along the normal."""

        def size(axis: int) -> Scalar:
            return read(Input("size", axis, side=entry.side if axis == self.normal else 0))

        if entry.source == "FacetNormal":
            return Scalar((entry.component == self.normal) * (-1) ** entry.side)
        if entry.source == "FacetArea":
            return self._measure()
        if entry.source == "CellVolume":
            return size(0) * size(1) * size(2)
        scale = Scalar(1)
        for axis in entry.derivative:
            scale = scale / size(axis)
        return scale * read(entry)

    def _printed(self, scalars: list[Scalar]) -> list[str]:
        """Emit statements for `scalars`, outside the loop over points where they allow it."""
        roots = [scalar.folded() for scalar in scalars]
        varying: set[bytes] = set()
        for node in ordered(roots):
            is_field = node.op == "input" and node.data.source not in (CONSTANTS, "size")
            if is_field or any(arg.key in varying for arg in node.args):
                varying.add(node.key)
                scaled = node.op == "axpy" and abs(node.data) != 1
                self.shared.flops += self.count * (bool(node.args) + scaled)
            name = self.names[node.key] = f"t{len(self.names)}"
            block = self.at_point if node.key in varying else self.before
            block.append(f"const lanes {name} = {self._expression(node)};")
        return [self.names[root.key] for root in roots]

    def _expression(self, node: Node) -> str:
        args = [self.names[arg.key] for arg in node.args]
        if node.op == "input":
            return self._element(node.data)
        if node.op == "scale":
            return f"{node.data!r} * {args[0]}"
        if node.op == "axpy":
            factor = "" if abs(node.data) == 1 else f"{abs(node.data)!r} * "
            return f"{args[0]} {'+' if node.data > 0 else '-'} {factor}{args[1]}"
        if node.op in _FORMATS:
            return _FORMATS[node.op].format(*args)
        return f"lanes_{node.op}({', '.join(args)})"

    def _element(self, entry: Input) -> str:
        if entry.source == CONSTANTS:
            return f"broadcast(constants[{entry.component}])"
        if entry.source == "size":
            return f"size[{entry.side}][{entry.component}]"
        if entry.source == "weight":
            along_axes = [gauss_rule(self.points)[1]] * len(self.axes)
            weights = functools.reduce(np.multiply.outer, along_axes)
            return f"broadcast({self.shared.table(weights)}[q])"
        key = entry.source, entry.side
        if key not in self.plans:
            name, layout = f"{entry.source}_{entry.side}", self.layouts[entry.source]
            self.plans[key] = SweepPlan(name, layout, self.points, self.normal, 1.0 - entry.side)
        return f"{self.plans[key].array(entry.derivative)}[{entry.component * self.count} + q]"
