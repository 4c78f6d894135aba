"""Integrals over a grid of boxes, by generated sum-factorised kernels."""

import ctypes
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..geometry.basis import basis_of
from ..geometry.space import Space
from . import cache
from .c_source import c_source, kernel_name
from .lowering import TEST, Lowering
from .sweeps import FieldLayout


class TunedIntegral:
    """A cell density plus an interior-facet density, or their variation by the field `by`.

    For `structure`, see `Lowering.remembered`.
    """

    def __init__(
        self,
        space: Space,
        purpose: str,
        cell: Any,
        facet: Any,
        by: Any = None,
        structure: Hashable = None,
    ) -> None:
        assert space.grid is not None
        self._grid = grid = space.grid
        densities = [cell] if facet is None else [cell, facet]
        self._lowering = lowering = Lowering(densities)
        fields = lowering.fields | ({} if by is None else {TEST: by})
        layouts = {name: _layout(field.function_space) for name, field in fields.items()}
        self._dofs = [grid.ordered_dofs(field.function_space) for field in fields.values()]
        normals = [None] if facet is None else [None, 0, 1, 2]
        plain = lowering.remembered(structure, lambda: [lowering.scalar(d) for d in densities])

        def source() -> str:
            graphs = plain if by is None else [lowering.variation(d, by) for d in densities]
            by_normal = {normal: graphs[normal is not None] for normal in normals}
            return c_source(by_normal, layouts, space.degree + 1)

        varied = None if by is None else lowering.name_of(by)
        key = [scalar.folded().key for scalar in plain], varied, layouts, space.degree
        self._library = cache.library(space.comm, purpose, key, source)
        self._entities = {
            kernel_name(normal): grid.owned_cells if normal is None else grid.neighbours[normal]
            for normal in normals
        }

    @property
    def flops(self) -> int:
        """Floating-point operations of one evaluation on this rank."""
        return sum(
            ctypes.c_int64.in_dll(self._library, f"{name}_flops").value * len(entities)
            for name, entities in self._entities.items()
        )

    def value(self) -> float:
        """This rank's part of the integral."""
        total = np.zeros(1)
        self.add_to(total)
        return float(total[0])

    def add_to(self, result: Floats) -> None:
        """Add this rank's part of the variation to an array of owned and ghost entries."""
        constants = self._lowering.constant_values()
        values = _pointers([field.x.array for field in self._lowering.fields.values()])
        for name, entities in self._entities.items():
            getattr(self._library, name)(
                ctypes.c_int64(len(entities)),
                entities.ctypes,
                self._grid.sizes.ctypes,
                constants.ctypes,
                values,
                _pointers(self._dofs),
                result.ctypes,
            )


def _layout(function_space: Any) -> FieldLayout:
    nodes = basis_of(function_space).line_nodes
    return FieldLayout(tuple(nodes.tolist()), function_space.dofmap.bs)


def _pointers(arrays: list[Any]) -> Any:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
