"""A condition's `value`, as numbers at nodes or as a UFL vector."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.domain import extract_domains

from ..arrays import Floats, Ints
from ..geometry.space import Space
from ..meshes.regions import Region, nodes_of
from ..model.conditions import Condition, is_symbolic
from ..parallel import collectively
from .snapshots import Snapshots


def _three(condition: Condition, entries: list[Any], zero: Any) -> list[Any]:
    """One entry for each axis: `zero` outside the condition's components."""
    components = condition.components
    if len(entries) == len(components):
        chosen = dict(zip(components, entries, strict=True))
    else:
        chosen = {i: entries[i % len(entries)] for i in components}
    return [chosen.get(i, zero) for i in range(3)]


def symbolic(space: Space, condition: Condition, region: Region, snapshots: Snapshots) -> Any:
    value = condition.value
    if is_symbolic(value) and extract_domains(value):
        value = snapshots.frozen(value)
        return ufl.as_vector(_three(condition, list(value) if value.ufl_shape else [value], 0))
    if not callable(value) or is_symbolic(value):
        return fem.Constant(space.mesh, _uniform(condition))
    nodes = np.arange(space.local_nodes) if region.dimension == 3 else nodes_of(space, region)
    function = fem.Function(space.vectors)
    function.x.array.reshape(-1, 3)[nodes] = at_nodes(space, condition, nodes, snapshots)
    return function


def _uniform(condition: Condition) -> Floats:
    value = condition.value
    entries = (list(value) if value.ufl_shape else [value]) if is_symbolic(value) else value.flat
    return np.array(_three(condition, [float(entry) for entry in entries], 0.0))


def at_nodes(space: Space, condition: Condition, nodes: Ints, snapshots: Snapshots) -> Floats:
    """The values (node, 3). A function of x is called at these nodes only."""
    value = condition.value
    if is_symbolic(value) and extract_domains(value):
        vector = symbolic(space, condition, Region(3, nodes), snapshots)
        function = fem.Function(space.vectors)
        points = space.vectors.element.interpolation_points
        function.interpolate(fem.Expression(vector, points, comm=space.comm))
        function.x.scatter_forward()
        values = function.x.array.reshape(-1, 3)[nodes]
    elif callable(value) and not is_symbolic(value):
        points = space.nodes[nodes]
        with collectively(space.comm):
            values = _called(condition, points) if len(nodes) else points
    else:
        return np.tile(_uniform(condition), (len(nodes), 1))
    with collectively(space.comm):
        if not np.isfinite(values).all():
            raise ValueError(f"The value of {condition} is NaN or infinite somewhere: mend it.")
    return values


def _called(condition: Condition, points: Floats) -> Floats:
    result, count = condition.value(points.T), len(points)
    sizes = (1, len(condition.components), 3)
    try:
        one_row = not isinstance(result, list | tuple) and np.shape(result) in ((), (count,))
        rows = [np.broadcast_to(row, count) for row in ([result] if one_row else result)]
        if len(rows) in sizes and not np.iscomplexobj(rows):
            return np.column_stack(_three(condition, rows, np.zeros(count))).astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"The value of {condition} must return one real row for each component, with an entry "
        "for each column of x, whose shape is (3, n)."
    )
