"""Reads a file with another program's library, and saves its contents as plain arrays.

This is run as a script, in a process of its own: on a damaged file those libraries may crash or
never return, which would end or hang every rank. So it imports nothing of the package.

A mesh is saved as `points`, `cells`, the `reference` coordinates of a cell's nodes, and for each
group its entities' corners. `about` holds the names, or an error.
"""

import codecs
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

type Array = np.ndarray

_LARGE = 200_000  # cells, beyond which a plain XDMF file is left to DOLFINx's parallel reader
# The dimension and the number of corners, by the first letters of a cell's name in any format.
_SHAPES = {
    "vert": (0, 1), "poin": (0, 1), "line": (1, 2), "poly": (1, 2), "edge": (1, 2), "tria": (2, 3),
    "quad": (2, 4), "tetr": (3, 4), "hexa": (3, 8), "wedg": (3, 6), "pris": (3, 6), "pyra": (3, 5),
}  # fmt: skip
_XDMF_CODES = {
    1: ("vertex", 0), 2: ("line", 0), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4),
    7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9),
    36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}  # fmt: skip
# In VTK's order: the corners, and the pairs of them between which the further nodes lie.
_VTK_NODES = {
    4: ("000 100 010 001", "01 12 02 03 13 23"),
    8: (
        "000 100 110 010 001 101 111 011",
        "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06",
    ),
}


class Block(NamedTuple):
    kind: str
    nodes: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The dimension and the number of corners."""
        name = self.kind.lower().removeprefix("vtk_lagrange_")
        return (3, 0) if name.startswith("polyh") else _SHAPES.get(name[:4], (0, 1))

    def part(self, rows: Array) -> "Block":
        return Block(self.kind, self.nodes[rows])


class MeshArrays:
    def __init__(self, points: Array, blocks: list[Block], reference: Array | None = None) -> None:
        solids = [block for block in blocks if block.shape[0] == 3 and len(block.nodes)]
        if not solids or points.shape[1] != 3:
            raise ValueError("it is not 3D. Mesh the volume, and save its tetrahedra or hexahedra.")
        kinds = sorted({(b.shape[1], b.nodes.shape[1]) for b in solids})
        if len(kinds) > 1 or kinds[0][0] not in (4, 8):
            names = sorted({block.kind for block in solids})
            raise ValueError(
                f"it has {names}; use tetrahedra only, or hexahedra only, of one order."
            )
        self.arrays = {
            "points": points.astype(float),
            "cells": np.concatenate([b.nodes for b in solids]),
        }
        self.arrays["reference"] = _vtk_reference(solids[0]) if reference is None else reference
        self._corners, self.groups = kinds[0][0], list[dict[str, Any]]()

    def add_group(self, name: str, blocks: list[Block], values: list[Array] | None = None) -> None:
        """With `values` it is a set of tags. Each dimension is a group, highest first."""
        for dimension in (3, 2, 1):
            chosen = [i for i, b in enumerate(blocks) if b.shape[0] == dimension and len(b.nodes)]
            if not chosen:
                continue
            count = (2, 3 if self._corners == 4 else 4, self._corners)[dimension - 1]
            key, sound = (
                f"group{len(self.groups)}",
                all(blocks[i].shape[1] == count for i in chosen),
            )
            parts = [
                blocks[i].nodes[:, :count] if sound else np.full((1, count), -1) for i in chosen
            ]
            self.arrays[key] = np.concatenate(parts)
            if values is not None and sound:
                self.arrays[f"{key}values"] = np.concatenate([np.ravel(values[i]) for i in chosen])
            self.groups.append({"name": name, "dimension": dimension, "key": key})

    def add_tags(self, name: str, blocks: list[Block], values: list[Array]) -> None:
        """Cell data count as tags if they are whole numbers, and not one for each cell."""
        every = np.concatenate([np.ravel(each) for each in values])
        if every.dtype.kind in "iuf" and len(every) == sum(len(block.nodes) for block in blocks):
            whole = (np.abs(every) < 2**31).all() and not (every % 1).any()
            if whole and len(np.unique(every)) <= 10_000:
                self.add_group(name, blocks, values)

    def add_nodes(self, name: str, nodes: Array) -> None:
        self.arrays[key := f"group{len(self.groups)}"] = np.ravel(nodes)
        self.groups.append({"name": name, "dimension": 0, "key": key})


def _vtk_reference(block: Block) -> Array:
    corners, pairs = (
        np.array([list(map(int, word)) for word in words.split()])
        for words in _VTK_NODES[block.shape[1]]
    )
    count = block.nodes.shape[1]
    is_lagrange = block.kind.startswith("VTK_") and count > 10
    if is_lagrange or count not in ((4, 10) if len(corners) == 4 else (8, 20, 27)):
        raise ValueError(f"its cells {block.kind} have {count} nodes. Save higher orders as .msh.")
    return np.concatenate([corners, corners[pairs].mean(axis=1)])[:count]


def _plain_text(data: bytes) -> bytes:
    """UTF-8 with plain line ends, however it was saved."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    return "".join(f"{line.strip()}\n" for line in text.split("\n") if line.strip()).encode()


def _gmsh(path: Path, scratch: Path) -> MeshArrays:
    import gmsh

    data = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+[\d.]+\s+1\s", data[:65536]):  # binary
        data = _plain_text(data)
    # Gmsh runs a file that is no mesh as a script, and reads half a mesh without complaint.
    if (start := re.search(rb"\$MeshFormat\s+(\d)", data)) is None:
        raise ValueError("it is not a Gmsh mesh, as it has no $MeshFormat.")
    if b"$EndElements" not in data:
        raise ValueError("it is truncated, as its elements never end: write it again.")
    data, names = data[start.start() :], {}
    if section := re.search(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames\s", data):
        rows = re.findall(r'(\d+)\s+(-?\d+)\s+"(.*)"', _plain_text(section[0]).decode())
        names = {(int(dimension), abs(int(number))): name for dimension, number, name in rows}
        data = data[: section.start()] + data[section.end() :]
    (scratch / "mesh.msh").write_bytes(data)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # In the old format each element names its group, but Gmsh goes by its entity, which
    # converters leave at 0 for all. Swapped, the entities are the groups.
    gmsh.option.setNumber("Mesh.SwitchElementTags", is_old := start[1] == b"2")
    gmsh.merge(str(scratch / "mesh.msh"))
    model = gmsh.model
    tags, coordinates, _ = model.mesh.getNodes()
    by_tag = np.argsort(tags)

    def blocks(dimension: int, entity: int) -> list[Block]:
        return [
            Block(
                model.mesh.getElementProperties(kind)[0],
                by_tag[np.searchsorted(tags[by_tag], nodes)].reshape(len(numbers), -1),
            )
            for kind, numbers, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True)
        ]

    reference = None
    for kind in model.mesh.getElementTypes(3):
        reference = np.reshape(model.mesh.getElementProperties(kind)[4], (-1, 3))
        reference = (reference - reference.min()) / np.ptp(reference)
    contents = MeshArrays(coordinates.reshape(-1, 3), blocks(3, -1), reference)
    for dimension, number in model.getEntities() if is_old else model.getPhysicalGroups():
        members = [number] if is_old else model.getEntitiesForPhysicalGroup(dimension, number)
        if number:
            found = [block for member in members for block in blocks(dimension, member)]
            contents.add_group(names.get((dimension, abs(number))) or str(abs(number)), found)
    return contents


def _meshio(path: Path, scratch: Path) -> MeshArrays:
    import meshio

    if path.suffix.lower() == ".inp" and b"*include" not in path.read_bytes().lower():
        (scratch / "mesh.inp").write_bytes(_plain_text(path.read_bytes()))
        path = scratch / "mesh.inp"
    mesh = meshio.read(path)
    blocks = [Block(block.type, np.asarray(block.data)) for block in mesh.cells]
    contents = MeshArrays(mesh.points, blocks)
    for name, rows in mesh.cell_sets.items():
        pairs = zip(blocks, rows, strict=False)
        contents.add_group(name, [b.part(np.asarray(r, int)) for b, r in pairs if r is not None])
    for name, values in mesh.cell_data.items():
        contents.add_tags(name, blocks, values)
    for name, nodes in mesh.point_sets.items():
        contents.add_nodes(name, nodes)
    if path.suffix.lower() in (".e", ".exo", ".ex2"):
        contents.add_tags(
            "block", blocks, [np.full(len(b.nodes), i) for i, b in enumerate(blocks, 1)]
        )
    return contents


def _item(path: Path, parent: ElementTree.Element) -> Array:
    import h5py

    item = parent.find("DataItem")
    if item is None:
        raise ValueError(f"its {parent.tag} has no DataItem.")
    text, shape = (item.text or "").strip(), list(map(int, item.get("Dimensions", "-1").split()))
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, dataset = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    if not (data := path.parent / name).is_file():
        raise FileNotFoundError(f"it keeps its data in {data}, which is missing: copy both.")
    if not dataset:
        kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
        return np.fromfile(data, f"{kind}{item.get('Precision', 4)}").reshape(shape)
    with h5py.File(data, "r") as file:
        return file[dataset][()].reshape(shape)


def _xdmf_blocks(path: Path, topology: ElementTree.Element) -> list[Block]:
    kind, nodes = topology.get("TopologyType", topology.get("Type", "")), _item(path, topology)
    if kind.lower() != "mixed":
        count = topology.get("NumberOfElements", topology.get("Dimensions", len(nodes)))
        return [Block(kind, nodes.astype(int).reshape(int(count), -1))]
    return list(_mixed_blocks(nodes.astype(int).ravel()))


def _mixed_blocks(numbers: Array) -> Iterator[Block]:
    """Each cell is a code, for some kinds the number of nodes, and the nodes."""
    while len(numbers):
        kind, count = _XDMF_CODES[numbers[0]]
        head = 1 if count else 2
        width = head + (count or numbers[1])
        rows = numbers[: len(numbers) // width * width].reshape(-1, width)
        alike = np.append((rows[:, :head] == rows[0, :head]).all(axis=1), False).argmin()
        yield Block(kind, rows[:alike, head:])
        numbers = numbers[alike * width :]


def _xdmf(path: Path, _: Path) -> MeshArrays | dict[str, Any]:
    text = re.sub(rb"^<\?xml.*?\?>", b"", _plain_text(path.read_bytes()))
    grids = [grid for grid in ElementTree.fromstring(text).iter("Grid") if grid.findall("Topology")]
    blocks = [_xdmf_blocks(path, grid.findall("Topology")[0]) for grid in grids]
    solid = [i for i, each in enumerate(blocks) if any(block.shape[0] == 3 for block in each)]
    if (main := next((i for i in solid if grids[i].findall("Geometry")), None)) is None:
        raise ValueError("it holds no 3D mesh: write one of tetrahedra or of hexahedra.")
    contents = MeshArrays(
        _item(path, grids[main].findall("Geometry")[0]).reshape(-1, 3), blocks[main]
    )
    for index, (grid, own) in enumerate(zip(grids, blocks, strict=True)):
        if index != main and grid.findall("Geometry"):
            continue
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            values = np.split(_item(path, attribute), np.cumsum([len(b.nodes) for b in own])[:-1])
            contents.add_tags((attribute if index == main else grid).get("Name", ""), own, values)
    if len(contents.arrays["cells"]) > _LARGE and _is_plain(path, grids[main], contents):
        return {"plain": grids[main].get("Name"), "contents": contents}
    return contents


def _is_plain(path: Path, grid: ElementTree.Element, contents: MeshArrays) -> bool:
    """Whether DOLFINx can read the mesh. It looks for the data beside the file, under its stem."""
    import h5py

    items = [grid.findall(f"{tag}/DataItem")[0] for tag in ("Topology", "Geometry")]
    places = [(item.text or "").strip().partition(":") for item in items]
    if any(name != f"{path.stem}.h5" for name, _, _ in places) or not grid.get("Name"):
        return False
    with h5py.File(path.with_suffix(".h5"), "r") as file:
        cells, points = (file[dataset] for _, _, dataset in places)
        is_linear = cells.shape == contents.arrays["cells"].shape and cells.shape[1] in (4, 8)
        return is_linear and not (cells.compression or points.compression) and points.dtype == float


def _lines(path: Path, _: Path) -> dict[str, Any]:
    """Dislocation lines as VTK writes them."""
    import pyvista

    grid = pyvista.read(path).cast_to_unstructured_grid()
    names = "dislocation_index", "burgers_vector_world"
    arrays = {name: np.asarray(grid.cell_data[name]) for name in names if name in grid.cell_data}
    points = np.asarray(grid.points, dtype=float)
    return {
        "arrays": arrays | {"points": points, "nodes": grid.cell_connectivity, "ends": grid.offset}
    }


def main(kind: str, path: Path, result: Path) -> None:
    about: dict[str, Any] = {}
    try:
        with tempfile.TemporaryDirectory() as scratch:
            read = {"gmsh": _gmsh, "xdmf": _xdmf, "meshio": _meshio, "lines": _lines}[kind]
            found = read(path, Path(scratch))
        about = found if isinstance(found, dict) else {"contents": found}
        if contents := about.pop("contents", None):
            about |= {"groups": contents.groups, "arrays": contents.arrays}
    except (Exception, SystemExit) as error:  # Gmsh raises nothing narrower, and meshio exits
        about = {
            "error": str(error),
            "kind": type(error).__name__,
            "module": getattr(error, "name", ""),
        }
    arrays = about.pop("arrays", {})
    np.savez(result, about=json.dumps(about), **arrays)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
