"""Networks as ParaDiS and VTK files."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...errors import warn
from ...model.defects.network import Network
from ...utils.arrays import Floats, Ints
from .units import in_metres


def write_network(network: Network, path: Path, unit: str | float) -> None:
    metres, suffix = in_metres("unit", unit), path.suffix.lower()
    if suffix == ".data":
        data, control = _paradis(network, metres)
        files = {path.with_suffix(".ctrl"): control, path: data}
    elif suffix == ".vtk":
        if network.cell is not None:
            warn(f"VTK has no place for the cell, so {path} is without it. A .data file keeps it.")
        files = {path: _vtk(network.scaled(metres / 1e-10))}
    else:
        raise ValueError(f"Cannot write {path}: end its name in .data for ParaDiS, or in .vtk.")
    path.parent.mkdir(parents=True, exist_ok=True)
    # Every rank that calls this writes the same text, and a rename puts it in place whole.
    drafts = {
        target: target.with_name(f".{target.name}.{os.getpid()}-{MPI.COMM_WORLD.rank}")
        for target in files
    }
    try:
        for target, text in files.items():
            drafts[target].write_text(text)
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _row(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number) + 0.0) for number in numbers)


def _paradis(network: Network, metres: float) -> tuple[str, str]:
    cell = network.cell
    if cell is None:
        raise ValueError("ParaDiS needs a cell, and this network has none: give Network its cell=.")
    sides = cell.vectors.diagonal()
    if (sides <= 0).any() or np.abs(cell.vectors - np.diag(sides)).max() > 1e-9 * sides.max():
        raise ValueError(
            "ParaDiS has no sheared cell: its edges run along X1, X2 and X3. Write a .vtk file, or "
            "give the network a rectangular cell."
        )
    unit = float(np.linalg.norm(network.burgers, axis=1).min()) if len(network.segments) else 1.0
    nodes, pairs, origins = _short_segments(network, np.where(cell.periodic, sides, np.inf))
    arms: list[list[str]] = [[] for _ in nodes]
    normals = network.glide_normals()
    for (first, second), origin in zip(pairs.tolist(), origins, strict=True):
        for own, other, sense in ((first, second, 1), (second, first, -1)):
            burgers = _row(sense * network.burgers[origin] / unit)
            arms[own].append(f"   0,{other} {burgers}\n       {_row(normals[origin])}")
    # ParaDiS lets a line end only at a node that is pinned.
    pinned = network.pinned | network.is_loose()[:, None]
    constraints = np.pad(pinned @ [1, 2, 4], (0, len(nodes) - len(pinned)))
    lower, upper = _row(cell.lower / unit), _row(cell.upper / unit)
    data = [
        "dataFileVersion = 5",
        "numFileSegments = 1",
        f"minCoordinates = [ {lower} ]",
        f"maxCoordinates = [ {upper} ]",
        f"nodeCount = {len(nodes)}",
        "dataDecompType = 2",
        "dataDecompGeometry = [ 1 1 1 ]",
        f"domainDecomposition =\n 0 {lower} {upper}",
        "nodalData =",
    ]
    for index, (node, own, constraint) in enumerate(zip(nodes, arms, constraints, strict=True)):
        data += [f" 0,{index} {_row(node / unit)} {len(own)} {constraint}", *own]
    control = [f"burgMag = {unit * metres!r}"]
    for axis, periodic, low, high in zip("xyz", cell.periodic, cell.lower, cell.upper, strict=True):
        control.append(f"{axis}BoundType = {0 if periodic else 1}")
        control += [
            f"{axis}BoundMin = {_row([low / unit])}",
            f"{axis}BoundMax = {_row([high / unit])}",
        ] * (not periodic)
    return "\n".join(data) + "\n", "\n".join(control) + "\n"


def _short_segments(network: Network, periods: Floats) -> tuple[Floats, Ints, list[int]]:
    """ParaDiS takes the shortest image of a segment, and has at most one between two nodes."""
    nodes, origins, seen = list(network.nodes), [], set()
    pairs: list[tuple[int, int]] = []
    for index, (first, second) in enumerate(network.segments.tolist()):
        span = nodes[second] + network.shifts[index] - nodes[first]
        count = int((np.abs(span) / periods).max() / 0.49) + 1
        count = max(count, 3 if first == second else 1 + (frozenset((first, second)) in seen))
        seen.add(frozenset((first, second)))
        chain = [first, *range(len(nodes), len(nodes) + count - 1), second]
        nodes += [nodes[first] + span * step / count for step in range(1, count)]
        pairs += itertools.pairwise(chain)
        origins += [index] * count
    return np.reshape(nodes, (-1, 3)), np.array(pairs, dtype=int).reshape(-1, 2), origins


def _vtk(network: Network) -> str:
    """Each segment is a line. One that ends at a node's image has that node as a last piece."""
    points, pieces = list(network.nodes), []
    for index, (first, second) in enumerate(network.segments.tolist()):
        if network.shifts[index].any():
            pieces += [(index, first, len(points)), (index, second, second)]
            points.append(points[second] + network.shifts[index])
        else:
            pieces.append((index, first, second))
    return "\n".join(
        [
            "# vtk DataFile Version 3.0",
            "# Dislocation lines in angstrom, in the layout and with the sign of b of OVITO",
            "ASCII\nDATASET UNSTRUCTURED_GRID",
            f"POINTS {len(points)} double",
            *map(_row, points),
            f"\nCELLS {len(pieces)} {3 * len(pieces)}",
            *(f"2 {first} {second}" for _, first, second in pieces),
            f"\nCELL_TYPES {len(pieces)}",
            *["4"] * len(pieces),
            f"\nCELL_DATA {len(pieces)}\nSCALARS dislocation_index int\nLOOKUP_TABLE default",
            *(str(index) for index, _, _ in pieces),
            "\nVECTORS burgers_vector_world double",
            *(_row(-network.burgers[index]) for index, _, _ in pieces),
            "",
        ]
    )
