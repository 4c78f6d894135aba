"""Meshes from Gmsh and XDMF, straight and curved."""

import shutil
import sys

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import io
from dolfinx import mesh as dolfinx_mesh
from helpers import CLAMP, POINTS, SOFT_CORE, WORLD, cube, dot, gap, loads_of, on_root

import toupin_fenicsx as tp

pytestmark = pytest.mark.parallel


def write_cylinder(path, hexahedra=False, **options):
    """Radius and height 1, with curved cells."""
    gmsh.initialize(interruptible=False)
    for name, value in {"General.Terminal": 0, "Mesh.MeshSizeMax": 0.5, **options}.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.option.setNumber("Mesh.RecombineAll", hexahedra)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)
    top, solid, side = gmsh.model.occ.extrude([(2, 1)], 0, 0, 1, [2], recombine=hexahedra)
    gmsh.model.occ.synchronize()
    groups = {"base": [(2, 1)], "side": [side], "ends": [(2, 1), top], "rim": [(1, 1)], "": [solid]}
    for name, members in groups.items():
        gmsh.model.addPhysicalGroup(members[0][0], [tag for _, tag in members], name=name)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


@pytest.mark.parametrize("hexahedra", [False, pytest.param(True, marks=pytest.mark.long)])
def test_conditions_hold_on_curved_boundaries(folder, hexahedra):
    mesh = tp.read_mesh(on_root(write_cylinder, folder / "rod.msh", hexahedra))
    assert {"base", "side", "ends", "rim"} < set(mesh.groups)
    N, strain = ufl.FacetNormal(mesh), 1e-3 * np.diag([-0.3, -0.3, 0.2])
    problem = tp.Problem(mesh, SOFT_CORE, degree=2, kinematics="linear")
    pressed = problem.replace(
        conditions=[
            tp.Traction("side", -1e-3 * N),
            tp.Slope("side", ufl.as_matrix(strain) * N),
            tp.Displacement("base", 0.0, components=[2]),
        ]
    ).solve()
    points = [(0.2, 0.1, 0.5), (np.cos(1), np.sin(1), 0.3)]
    assert gap(pressed.sample("E", points), strain) < 2e-3

    loaded = problem.replace(
        conditions=[tp.LineForce("rim", (0, 0, 1)), tp.Displacement("z_max", 0)]
    )
    assert WORLD.allreduce(loads_of(loaded).sum()) == pytest.approx(2 * np.pi, rel=1e-3)

    plane = [(-2, -2, 0.2), (2, -2, 0.6), (2, 2, 0.6), (-2, 2, 0.2)]
    cut = problem.replace(defects=[tp.DipoleSurface(plane, 1.0)])
    loads = loads_of(cut)
    area = dot(loads, cut._current().space.nodes[: len(loads)]) / 3
    assert area == pytest.approx(np.pi * np.hypot(1, 0.1), rel=4e-3)

    with pytest.raises(ValueError, match=r"Unknown face or group 'top'.*'base'"):
        problem.replace(conditions=[tp.Displacement("top", 0)])


@pytest.mark.parametrize("option", [{"Mesh.Binary": 1}, {"Mesh.MshFileVersion": 2.2}])
def test_other_flavours_of_gmsh_files(folder, option):
    path = on_root(lambda: write_cylinder(folder / "rod.msh", **option))
    tags, _ = tp.read_mesh(path).groups["ends"]
    owned = tags.indices < tags.topology.index_map(2).size_local
    plain, _ = tp.read_mesh(on_root(write_cylinder, folder / "plain.msh")).groups["base"]
    base = plain.indices < plain.topology.index_map(2).size_local
    assert WORLD.allreduce(owned.sum()) == 2 * WORLD.allreduce(base.sum()) > 0


def write_cube(path):
    mesh = cube("tetrahedra")
    mesh.name = "any name"
    facets = dolfinx_mesh.locate_entities_boundary(mesh, 2, lambda x: np.isclose(x[1], 0))
    tags = dolfinx_mesh.meshtags(mesh, 2, np.sort(facets), 5)
    tags.name = "grip"
    mesh.topology.create_connectivity(2, 3)
    with io.XDMFFile(WORLD, path, "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    return mesh


def test_xdmf_brings_its_tags_and_ghosts(folder):
    original = write_cube(folder / "cube.xdmf")
    mesh, weight = tp.read_mesh(folder / "cube.xdmf"), tp.BodyForce((0.01, 0, 0))
    assert set(mesh.groups) == {"grip", "grip:5"}
    read = tp.Problem(mesh, SOFT_CORE, conditions=[tp.Displacement("grip:5", 0), weight]).solve()
    made = tp.Problem(original, SOFT_CORE, conditions=[CLAMP, weight]).solve()
    assert gap(read.sample("u", POINTS), made.sample("u", POINTS)) < 1e-6


def test_broken_files_raise_on_every_rank(folder):
    def halve(path):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    with pytest.raises(ValueError, match="no mesh file"):
        tp.read_mesh(folder / "absent.msh")
    with pytest.raises(ValueError, match=r"\.msh or as \.xdmf"):
        tp.read_mesh(folder / "mesh.stl")
    on_root(halve, on_root(write_cylinder, folder / "rod.msh"))
    on_root((folder / "script.msh").write_text, "Point(1) = {0, 0, 0};")
    write_cube(folder / "cube.xdmf")
    on_root(shutil.copy, folder / "cube.xdmf", folder / "half.xdmf")
    on_root(halve, folder / "half.xdmf")
    on_root(halve, folder / "cube.h5")
    for name in ("rod.msh", "script.msh", "half.xdmf", "cube.xdmf"):
        with pytest.raises(ValueError, match=name):
            tp.read_mesh(folder / name)


def test_a_missing_extra_is_named(folder, monkeypatch):
    path = on_root(write_cylinder, folder / "rod.msh")
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(ImportError, match=r"\[gmsh\]"):
        tp.read_mesh(path)
