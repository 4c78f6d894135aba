"""The package's pieces in a solver of your own: DOLFINx's NonlinearProblem, at finite strain."""

import numpy as np
import ufl
from mpi4py import MPI

import toupin_fenicsx as tp

# isort: split
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

body = mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4)
material = tp.Toupin(1.0, 1.0, 0.3)
edge = tp.Dislocation.straight((0.45, 0.55, 0), (0, 0, 1), (0.02, 0, 0), cut=(0, 1, 0))

V = fem.functionspace(body, ("Lagrange", 2, (3,)))
u = fem.Function(V)
energy = tp.forms.stored_energy(u, material)
base = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0))
clamp = fem.dirichletbc(np.zeros(3), base, V)
direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
options = direct | {"snes_rtol": 1e-10, "snes_error_if_not_converged": True}
jit = {"cffi_extra_compile_args": ["-O0"]}  # optimising the facets' tangent takes minutes
residual, settings = ufl.derivative(energy, u), {"petsc_options": options, "jit_options": jit}
problem = NonlinearProblem(residual, u, bcs=[clamp], petsc_options_prefix="own_", **settings)

# SNES solves F(u) = b. The clamp takes the forces on its own nodes.
forces = tp.forms.dipole_vector(V, [edge], material)
clamp.set(forces.array_w, alpha=0.0)
problem.solver.solve(forces, problem.x)
u.x.petsc_vec.array_w[:] = problem.x.array_r
u.x.scatter_forward()

own = body.comm.allreduce(fem.assemble_scalar(fem.form(energy)))
fixed = [tp.Displacement("y_min", 0.0)]
ready = tp.Problem(body, material, [edge], conditions=fixed, degree=2).solve().energy.total
if body.comm.rank == 0:
    print(f"NonlinearProblem: {own:.6e}, Problem: {ready:.6e}")
assert abs(own / ready - 1) < 1e-5
