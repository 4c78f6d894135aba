"""Meshes from Gmsh and XDMF files."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from dolfinx import graph, io
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from .. import internals
from ..arrays import Floats, Ints
from ..errors import MissingFile, optional_module
from ..parallel import Comm, collectively

_GHOSTS = dolfinx_mesh.GhostMode.shared_facet
_XDMF_DIMENSIONS = {"poly": 1, "edge": 1, "tria": 2, "quad": 2, "tetr": 3, "hexa": 3}


class GroupedMesh(dolfinx_mesh.Mesh):
    """A DOLFINx mesh whose `groups` map names to `(meshtags, id)`."""

    def __init__(self, mesh: Any) -> None:
        super().__init__(*internals.mesh_arguments(mesh))
        self.groups: dict[str, tuple[Any, Any]] = {}


def read_mesh(path: str | Path, comm: Comm = MPI.COMM_WORLD) -> GroupedMesh:
    """Read a Gmsh `.msh` or an `.xdmf` file, with the ghost cells that facet terms need.

    The result is a `dolfinx.mesh.Mesh`. The names in its `groups` can be used as `where`: Gmsh's
    physical names (or numbers), and for XDMF each set of tags as "name" and "name:id".
    """
    path = Path(path)
    readers = {".msh": _read_gmsh, ".xdmf": _read_xdmf}
    comm.barrier()  # one rank may just have written the file
    with collectively(comm):
        if path.suffix.lower() not in readers:
            raise ValueError(f"Cannot read {path}: save the mesh as Gmsh .msh or as .xdmf.")
        if not path.is_file():
            raise MissingFile(f"There is no mesh file {path}: check the path.")
    return readers[path.suffix.lower()](path, comm)


def _read_gmsh(path: Path, comm: Comm) -> GroupedMesh:
    with collectively(comm):
        contents = _gmsh_contents(path) if comm.rank == 0 else None
    # The other ranks need the same names and shapes, with no rows.
    hollow = comm.bcast(contents and _hollow(*contents))
    element, points, cells, groups = contents or hollow
    domain = io.gmsh.ufl_mesh(element, 3, np.float64)
    order = io.gmsh.cell_perm_array(dolfinx_mesh.to_type(str(domain.ufl_cell())), cells.shape[1])
    partitioner = dolfinx_mesh.create_cell_partitioner(_GHOSTS, 2)
    mesh = GroupedMesh(dolfinx_mesh.create_mesh(comm, cells[:, order], domain, points, partitioner))
    # Each group has tags of its own, as one facet may be in several.
    for name, (dimension, entities) in groups.items():
        mesh.topology.create_connectivity(dimension, 3)
        ones = np.ones(len(entities), dtype=np.int32)
        found, values = io.distribute_entity_data(mesh, dimension, entities, ones)
        tags = dolfinx_mesh.meshtags_from_entities(
            mesh, dimension, graph.adjacencylist(found), values
        )
        mesh.groups[name] = tags, 1
    return mesh


type _Groups = dict[str, tuple[int, Ints]]


def _hollow(element: int, points: Floats, cells: Ints, groups: _Groups) -> tuple:
    return element, points[:0], cells[:0], {name: (d, e[:0]) for name, (d, e) in groups.items()}


def _gmsh_contents(path: Path) -> tuple[int, Floats, Ints, _Groups]:
    gmsh = optional_module("gmsh", "gmsh")
    data = path.read_bytes()
    # Gmsh runs a file that is no mesh as a script, and reads half a mesh without complaint.
    if not data.startswith(b"$MeshFormat"):
        raise ValueError(f"{path} is not a Gmsh mesh: it must begin with $MeshFormat.")
    if b"$EndElements" not in data:
        raise ValueError(f"{path} is truncated, as its elements never end: write it again.")
    in_use = gmsh.isInitialized()
    if not in_use:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    current, verbose = gmsh.model.getCurrent(), gmsh.option.getNumber("General.Terminal")
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("toupin_fenicsx.read_mesh")
    try:
        gmsh.merge(str(path))
        return _model_contents(gmsh.model)
    except Exception as error:  # Gmsh raises nothing narrower
        raise ValueError(f"Cannot use the mesh in {path}: {error}") from None
    finally:
        gmsh.model.remove()
        gmsh.option.setNumber("General.Terminal", verbose)
        gmsh.model.setCurrent(current) if in_use else gmsh.finalize()


def _model_contents(model: Any) -> tuple[int, Floats, Ints, _Groups]:
    tags, coordinates, _ = model.mesh.getNodes()
    by_tag = np.argsort(tags)

    def elements(dimension: int, entity: int) -> dict[int, Ints]:
        kinds, numbers, nodes = model.mesh.getElements(dimension, entity)
        return {
            int(kind): by_tag[np.searchsorted(tags[by_tag], listed)].reshape(len(count), -1)
            for kind, count, listed in zip(kinds, numbers, nodes, strict=True)
        }

    solids = elements(3, -1)
    names = [model.mesh.getElementProperties(kind)[0] for kind in solids]
    if not solids:
        raise ValueError("it is not 3D. Mesh the volume, and put it in a physical group.")
    if (
        len(solids) > 1
        or not names[0].startswith(("Tetra", "Hexa"))
        or (names[0].endswith("n 20") and "Hexa" in names[0])
    ):
        raise ValueError(f"it has {names}; use complete tetrahedra only, or hexahedra only.")
    ((element, cells),) = solids.items()
    # The old format repeats a cell for each of its groups.
    cells = cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])]

    groups = {}
    cell = "tetrahedron" if names[0].startswith("Tetra") else "hexahedron"
    for dimension, number in model.getPhysicalGroups():
        members = model.getEntitiesForPhysicalGroup(dimension, number)
        blocks = [block for member in members for block in elements(dimension, member).values()]
        if dimension and blocks:
            name = model.getPhysicalName(dimension, number) or str(number)
            name = name if name not in groups else f"{name}:{dimension}d"
            kind = dolfinx_mesh.to_type(_ENTITY_TYPES[cell][dimension - 1])
            order = io.gmsh.cell_perm_array(kind, blocks[0].shape[1])
            groups[name] = dimension, np.ascontiguousarray(np.concatenate(blocks)[:, order])
    return element, coordinates.reshape(-1, 3), cells, groups


_ENTITY_TYPES = {
    "tetrahedron": ("interval", "triangle", "tetrahedron"),
    "hexahedron": ("interval", "quadrilateral", "hexahedron"),
}


def _read_xdmf(path: Path, comm: Comm) -> GroupedMesh:
    with collectively(comm):
        name, tag_sets = _xdmf_grids(path)
    try:
        with io.XDMFFile(comm, path, "r") as file:
            mesh = GroupedMesh(file.read_mesh(ghost_mode=_GHOSTS, name=name))
            for grid, dimension in tag_sets.items():
                mesh.topology.create_connectivity(dimension, mesh.topology.dim)
                tags = file.read_meshtags(mesh, grid)
                ids = np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist()
                mesh.groups[grid] = tags, ids
                mesh.groups |= {f"{grid}:{value}": (tags, value) for value in ids}
    except RuntimeError as error:
        raise ValueError(f"Cannot read {path}; is its data truncated? {error}") from None
    return mesh


def _xdmf_grids(path: Path) -> tuple[str, dict[str, int]]:
    """The name of the mesh, and the dimension of each set of tags."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is truncated or not XDMF ({error}): write it again.") from None
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF":
            data = path.parent / (item.text or "").strip().rpartition(":")[0]
            if not data.is_file():
                raise MissingFile(f"{path} keeps its data in {data}, which is missing: copy both.")
    meshes, tag_sets = [], {}
    for grid in root.findall("Domain/Grid[Topology]"):
        kind = "".join(topology.get("TopologyType", "") for topology in grid.iter("Topology"))
        name, dimension = grid.get("Name", ""), _XDMF_DIMENSIONS.get(kind[:4].lower())
        if grid.find("Geometry") is not None:
            meshes += [name] if dimension == 3 else []
        elif grid.find("Attribute") is not None and dimension:
            tag_sets[name] = dimension
    if not meshes:
        raise ValueError(f"{path} holds no 3D mesh: write one of tetrahedra or of hexahedra.")
    return meshes[0], tag_sets
