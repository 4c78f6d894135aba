"""The displacement space on a mesh, with what is known of that mesh's geometry."""

import functools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from ..arrays import Floats, Ints, chunks
from .basis import basis_of
from .cells import Cells
from .facets import Facets
from .grid import Grid
from .search import Search


class Space:
    """Everything that depends on the mesh and the degree alone, and so serves a whole sweep."""

    def __init__(self, cells: Cells, degree: int) -> None:
        self.cells, self.mesh, self.comm, self.degree = cells, cells.mesh, cells.comm, degree
        self.grid = Grid.recognise(cells)
        self.facets = Facets(cells)
        self.search = Search(cells, self.grid)
        self.vectors = fem.functionspace(self.mesh, ("Lagrange", degree, (3,)))
        self.basis = basis_of(self.vectors)
        self.index_map = self.vectors.dofmap.index_map
        self.owned_nodes: int = self.index_map.size_local
        self.local_nodes: int = self.owned_nodes + self.index_map.num_ghosts
        self.unknowns: int = 3 * self.index_map.size_global
        self.quadrature_degree = 2 * degree
        if cells.is_simplex:
            self.quadrature_degree -= 0 if cells.is_curved else 2

    @functools.cached_property
    def tensors(self) -> Any:
        """3 x 3 tensors on the same nodes, in the same order."""
        tensors = fem.functionspace(self.mesh, ("Lagrange", self.degree, (3, 3)))
        assert np.array_equal(tensors.dofmap.list, self.vectors.dofmap.list)
        return tensors

    def dofs(self, cells: Ints | slice) -> Ints:
        """The nodes of each cell, in the order of `basis`."""
        return self.vectors.dofmap.list[cells][:, self.basis.order]

    @functools.cached_property
    def nodes(self) -> Floats:
        """The positions of the local nodes."""
        nodes = np.empty((self.local_nodes, 3))
        cells = np.arange(len(self.cells.corners))
        for part in chunks(len(cells), 4096):
            nodes[self.dofs(part)] = self.cells.positions_of(cells[part], self.basis.points)
        return nodes

    def measure(self, name: str, degree: int | None = None, **options: Any) -> Any:
        metadata = {"quadrature_degree": self.quadrature_degree if degree is None else degree}
        return ufl.Measure(name, self.mesh, metadata=metadata, **options)

    def owned_sum(self, local: Floats) -> Floats:
        """The owned rows of a nodal array, with what other ranks hold in their ghost rows added."""
        vector = la.vector(self.index_map, local.shape[1])
        vector.array[:] = local.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(local.shape)[: self.owned_nodes].copy()

    def with_ghosts(self, owned: Any) -> Any:
        """A nodal array with the ghost rows appended."""
        vector = la.vector(self.index_map, owned.shape[1])
        vector.array[: owned.size] = owned.ravel()
        vector.scatter_forward()
        return vector.array.reshape(-1, owned.shape[1]).astype(owned.dtype)


def owned_part(function: Any) -> Floats:
    """A view (node, component) of the values that this rank owns."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.bs)[: dofmap.index_map.size_local]


def set_owned(function: Any, values: Floats) -> None:
    owned = owned_part(function)
    owned[:] = values.reshape(owned.shape)
    function.x.scatter_forward()
