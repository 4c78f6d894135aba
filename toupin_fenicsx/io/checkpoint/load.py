"""Reading a solution's file, on any number of ranks."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from ...adaptivity.estimate import system_without_warnings
from ...adaptivity.transfer_problem import ExpressionTransfer
from ...errors import MissingFile
from ...fem.mesh_checks import checked_space
from ...fem.tags import GroupedMesh, tags_of
from ...geometry.lattice import Lattice
from ...meshing.structured import GHOSTS, mesh_of_planes
from ...model.defects.base import listed
from ...model.materials.energies import Material, Toupin
from ...postprocess.fields import Fields
from ...solution import Solution
from ...solvers.options import Options
from ...solvers.solver import Report
from ...system import ProblemSpec, System
from ...terms.base import Energies
from ...terms.mean_strain import PeriodicUnknowns
from ...utils.arrays import Floats, Json, assign, chunks
from ...utils.parallel import Comm, collectively
from .expressions import from_table
from .registry import FORMAT, KINDS, VERSION
from .rows import rank_slice, read_rows

if TYPE_CHECKING:
    import h5py


def load(
    path: str | Path,
    *,
    material: Material | Sequence[Material] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Solution:
    """Read what `solution.save` wrote.

    An energy of your own is not in the file, and is given again as `material`; several are listed,
    the body's before the inclusions'. Without it the solution has its displacement, its strain
    and its energies, and serves as `start`.

    Examples:
        >>> solution.save("edge.h5")
        >>> tp.load("edge.h5").energy.total == solution.energy.total
        True
    """
    path = Path(path)
    given: tuple[Material, ...] = listed("material", () if material is None else material, Material)
    comm.barrier()  # one rank may just have written the file
    with _opened(path, comm) as (file, about):
        own = sum(each["kind"] == "own energy" for each in about["objects"])
        if given and len(given) != own:
            raise ValueError(
                f"{path} was solved with {own} energies of your own, and material gives "
                f"{len(given)}. Toupin, Helmholtz and Mindlin are in the file."
            )
        mesh = _mesh(file, about["mesh"], comm)
        decoder = _Decoder(file, about, mesh, given)
        mesh.groups = {name: tuple(decoder.value(group)) for name, group in about["groups"].items()}
        description = ProblemSpec(*(decoder.value(about[name]) for name in ProblemSpec._fields))
        system = system_without_warnings(checked_space(mesh, about["degree"]), description)
        state = _state(system, decoder.rows("state"), about)
    energy, lacking = Energies(**about["energy"]), None
    if own and not given:
        lacking = (
            f"This needs the energy that you wrote, which {path} cannot hold. Pass it again: "
            "tp.load(path, material=...)."
        )
    fields = Fields(system, state, about["load"], lacking)
    if given and not np.isclose(
        system.energies(state, about["load"]).total, energy.total, rtol=1e-5, atol=0
    ):
        raise ValueError(
            f"This material is not the one that {path} was solved with: its energy differs."
        )
    means = None if about["means"] is None else np.array(about["means"])
    return Solution(fields, Report(**about["report"]), Options({}), about["time"], (energy, means))


@contextmanager
def _opened(path: Path, comm: Comm) -> Iterator[tuple[h5py.File, Json]]:
    """Everything is read once here, against its checksums, so that no rank fails alone later."""
    import h5py

    with collectively(comm):
        if not path.is_file():
            raise MissingFile(f"There is no file {path}: check the path.")
        foreign = ValueError(f"{path} is not a solution: it was not written by solution.save.")
        with open(path, "rb") as start:
            if not b"\x89HDF".startswith(start.read(4)):
                raise foreign
        try:
            file = h5py.File(path, "r", locking=False)
            if str(file.attrs.get("format")) != FORMAT:
                raise foreign
            if (version := file.attrs["version"]) > VERSION:
                raise ValueError(
                    f"{path} has format version {version}, which is newer than the {VERSION} that "
                    "this release reads: upgrade toupin_fenicsx."
                )
            if comm.rank == 0:
                file.visititems(_read_through)
            about = json.loads(file["description"][()].tobytes())
        except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
            raise ValueError(f"{path} is truncated or damaged ({error}): copy it again.") from None
    with file:
        yield file, about


def _read_through(_: str, item: h5py.HLObject) -> None:
    for part in chunks(len(item) if hasattr(item, "shape") else 0, 20_000):
        item[part]


def _mesh(file: h5py.File, about: Json, comm: Comm) -> dolfinx_mesh.Mesh:
    cells = rank_slice(comm, file["mesh/cells"])
    if "planes" in about:
        lattice = Lattice(*(np.array(about[name]) for name in ("origin", "vectors", "periodic")))
        return mesh_of_planes(list(map(np.array, about["planes"])), lattice, comm, cells)
    variant = basix.LagrangeVariant[about["variant"]]
    element = basix.ufl.element("Lagrange", about["cell"], about["degree"], variant, shape=(3,))
    points = rank_slice(comm, file["mesh/points"])
    return GroupedMesh(dolfinx_mesh.create_mesh(comm, cells, element, points, GHOSTS))


def _state(system: System, rows: Floats, about: Json) -> Floats:
    space, unknowns = system.space, system.unknowns
    # By their places, in case Basix comes to number a cell's nodes otherwise.
    nodes = space.vectors.element.interpolation_points
    order = np.abs(nodes[:, None] - np.array(about["nodes"])).sum(axis=2).argmin(axis=1)
    nodal = np.empty((space.local_nodes, 3))
    nodal[space.vectors.dofmap.list] = rows[:, order]
    if isinstance(unknowns, PeriodicUnknowns):
        return unknowns.with_strain(nodal[: space.owned_nodes], np.array(about["state_strain"]))
    return unknowns.from_nodal(nodal[: space.owned_nodes])


class _Decoder:
    """Makes the file's objects in their order, in which each refers only to earlier ones."""

    def __init__(
        self, file: h5py.File, about: Json, mesh: dolfinx_mesh.Mesh, own: Sequence[Material]
    ) -> None:
        self._file, self._mesh = file, mesh
        transfer = ExpressionTransfer(mesh)
        self._own = iter([transfer.material(material) for material in own])
        self._stand_in = Toupin(1.0, 1.0, float(about["is_gradient"]))
        self._objects: list[object] = []
        for entry in about["objects"]:
            self._objects.append(self._object(entry))

    def rows(self, name: str) -> np.ndarray:
        return read_rows(self._file[name], np.asarray(self._mesh.topology.original_cell_index))

    def value(self, plain: Any) -> Any:
        if isinstance(plain, list):
            return tuple(map(self.value, plain))
        return self._objects[plain["object"]] if isinstance(plain, dict) else plain

    def _object(self, entry: Json) -> object:
        match entry["kind"]:
            case "own energy":
                return next(self._own, self._stand_in)
            case "tags":
                return tags_of(self._mesh, entry["dimension"], self.rows(entry["rows"]))
            case "constant":
                return fem.Constant(self._mesh, np.array(entry["value"], dtype=float))
            case "formula":
                return from_table(
                    entry, {n: self.value(s) for n, s in entry["symbols"].items()}, self._mesh
                )
            case "function":
                return self._function(entry)
        made = KINDS[entry["kind"]][0](**{n: self.value(v) for n, v in entry["arguments"].items()})
        if "units" in entry:
            assign(made, _in_ev_and_angstrom=True)
        return made

    def _function(self, entry: Json) -> fem.Function:
        element = basix.ufl.element(
            "Lagrange",
            self._mesh.basix_cell(),
            entry["degree"],
            basix.LagrangeVariant[entry["variant"]],
            discontinuous=entry["discontinuous"],
            shape=tuple(entry["shape"]) or None,
        )
        function = fem.Function(fem.functionspace(self._mesh, element))
        dofmap = function.function_space.dofmap
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list] = self.rows(entry["rows"])
        return function
