"""A screw dislocation along a nanowire twists it, by b / (pi R^2) per unit length (Eshelby).

The mesh of curved tetrahedra comes from Gmsh, which the extra `gmsh` installs.
"""

import sys
from pathlib import Path

import gmsh
import numpy as np
from figures import save_curves, say
from mpi4py import MPI

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/nanowire")
radius, height, b = 1.0, 6.0, 0.01

if MPI.COMM_WORLD.rank == 0:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5 if quick else 0.2)
    # Four quarters, so that facets lie on the cut.
    shapes = gmsh.model.occ
    quarters = [
        (3, shapes.addCylinder(0, 0, 0, 0, 0, height, radius, angle=np.pi / 2)) for _ in range(4)
    ]
    for turns, quarter in enumerate(quarters):
        shapes.rotate([quarter], 0, 0, 0, 0, 0, 1, turns * np.pi / 2)
    shapes.fragment(quarters, [])
    shapes.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    out.mkdir(parents=True, exist_ok=True)
    gmsh.write(str(out / "wire.msh"))
    gmsh.finalize()

mesh = tp.read_mesh(out / "wire.msh")
screw = tp.Dislocation.straight((0, 0, 0), (0, 0, 1), (0, 0, b), cut=(0, 1, 0))
solution = tp.Problem(mesh, tp.Toupin(1, 1, 0), [screw], degree=2, kinematics="linear").solve()
solution.plot("u3", warp=30, edges=True, screenshot=out / "wire.png")

z = np.linspace(0, height, 25)
left, right = (solution.sample("u2", [(x, 0, each) for each in z]) for x in (-0.8, 0.8))
angle, eshelby = (right - left) / 1.6, -b / (np.pi * radius**2)
curves = {"computed": angle, "formula: Eshelby": eshelby * (z - height / 2)}
save_curves(out / "twist", "X3", z, "rotation about the axis", curves)
twist = np.polyfit(z[8:17], angle[8:17], 1)[0]
say(f"twist over Eshelby's, in the middle third: {twist / eshelby:.4f}")
