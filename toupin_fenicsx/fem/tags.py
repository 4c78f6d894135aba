"""Tags that do not depend on the partition: for each cell, a value on each of its own entities."""

import basix
import numpy as np
from dolfinx import mesh as dolfinx_mesh

from ..utils.arrays import Ints

UNTAGGED = np.iinfo(np.int32).min


def local_corners(cell: basix.CellType, dimension: int) -> Ints:
    return np.array(basix.topology(cell)[dimension])


def entities_of_cells(mesh: dolfinx_mesh.Mesh, dimension: int) -> Ints:
    """(local cell, entity of the cell)."""
    count = len(local_corners(mesh.basix_cell(), dimension))
    for pair in ((dimension, 3), (3, dimension)):
        mesh.topology.create_connectivity(*pair)
    return mesh.topology.connectivity(3, dimension).array.reshape(-1, count)


def table_of(mesh: dolfinx_mesh.Mesh, dimension: int, entities: Ints, values: Ints | int) -> Ints:
    """From values on local entities to a table (local cell, entity of the cell)."""
    of_cells, index_map = entities_of_cells(mesh, dimension), mesh.topology.index_map(dimension)
    by_entity = np.full(index_map.size_local + index_map.num_ghosts, UNTAGGED, dtype=np.int32)
    by_entity[entities] = values
    return by_entity[of_cells]


def tags_of(mesh: dolfinx_mesh.Mesh, dimension: int, table: Ints) -> dolfinx_mesh.MeshTags:
    tagged = table != UNTAGGED
    entities, first = np.unique(entities_of_cells(mesh, dimension)[tagged], return_index=True)
    return dolfinx_mesh.meshtags(mesh, dimension, entities, table[tagged][first].astype(np.int32))
