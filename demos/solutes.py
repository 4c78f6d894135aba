"""Solutes diffuse to an edge dislocation, driven by its pressure, and act back by their swelling.

The fraction c of sites with a solute obeys  dc/dt = Div(Grad c + c Grad(p dV / kT)),  in units in
which the diffusivity is one. When it is dilute it ends in Boltzmann's c0 exp(-p dV / kT).
"""

import sys
from pathlib import Path

import numpy as np
import ufl
from figures import save_curves, say

import toupin_fenicsx as tp

# isort: split
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

quick = "--quick" in sys.argv
B, RADIUS, SIDE = 2.86, 4.0, 60.0  # an edge in aluminium, in angstrom
MU, NU, ATOM = 0.163, 0.347, 16.6  # eV per cubic angstrom; and the volume of an atom
SWELLING, KT = 4.0, 0.05  # a solute's relaxation volume, and eV at 580 K

material = tp.Toupin(2 * MU * NU / (1 - 2 * NU), MU, 0.0)
edge = tp.Dislocation.straight((0, 0, 0), (0, 0, 1), (B, 0, 0)).spread(RADIUS)
mesh = tp.box_mesh((-SIDE, -SIDE, 0), (SIDE, SIDE, 12), [edge], size=3.0, growth=2.5, periodic="z")
Q = fem.functionspace(mesh, ("Lagrange", 2))
c, pressure = fem.Function(Q), fem.Function(Q)
cloud = tp.Inclusion(eigenstrain=c * SWELLING / (3 * ATOM))
elastic = tp.Problem(mesh, material, [edge, cloud], degree=2, kinematics="linear")

trial, test, step = ufl.TrialFunction(Q), ufl.TestFunction(Q), fem.Constant(mesh, 1.0)
flux = ufl.grad(trial) + trial * SWELLING / KT * ufl.grad(pressure)
diffusion = LinearProblem(
    (trial * test + step * ufl.dot(flux, ufl.grad(test))) * ufl.dx,
    c * test * ufl.dx,
    petsc_options_prefix="solutes_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)


def settle(mean):
    """Implicit steps that grow, each with the pressure that the last one left."""
    c.x.array[:] = mean
    for step.value in np.geomspace(10, 1e7, 7):
        solution = elastic.solve()  # reads c as it stands now
        pressure.x.array[:] = solution.function("pressure", Q).x.array
        c.x.array[:] = diffusion.solve().x.array


x = Q.tabulate_dof_coordinates()
on_axis = np.isclose(x[:, 0], 0) & np.isclose(x[:, 2], 4)
bare = tp.Problem(mesh, material, [edge], degree=2, kinematics="linear").solve()
boltzmann = ufl.exp(-bare.expression("pressure") * SWELLING / KT)
mean_factor = bare.integrate(boltzmann) / (48 * SIDE**2)
right = np.exp(-bare.function("pressure", Q).x.array * SWELLING / KT) / mean_factor

curves = {"formula: Boltzmann": right[on_axis]}
for mean in [1e-5] if quick else [1e-5, 0.02]:
    settle(mean)
    curves[f"mean fraction {mean:g}"] = c.x.array[on_axis] / mean
    if mean < 1e-3:
        far = np.hypot(x[:, 0], x[:, 1]) > 3 * RADIUS
        error = max(mesh.comm.allgather(np.abs(c.x.array / mean / right - 1)[far].max(initial=0)))

heights = np.concatenate(mesh.comm.allgather(x[on_axis, 1]))
order = heights.argsort()
curves = {name: np.concatenate(mesh.comm.allgather(curve))[order] for name, curve in curves.items()}
say(f"Beyond three core radii the dilute cloud is within {error:.1e} of Boltzmann's.")
labels = "height in angstrom", heights[order], "fraction over its mean"
save_curves(Path("results/solutes/cloud"), *labels, curves)
assert error < 0.02
