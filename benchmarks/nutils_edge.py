"""The edge dislocation in Nutils, with the paper's quadratic splines. Prints the dipoles' work."""

import sys

import numpy as np
from nutils import function, mesh, solver

spans = int(sys.argv[1]) if sys.argv[1:] else 8
topology, X = mesh.rectilinear([np.linspace(0, 1, spans + 1)] * 3)
u = topology.field("u", btype="spline", degree=2, shape=(3,))
H = u.grad(X)
E = (H + H.T + np.einsum("ia,ib->ab", H, H)) / 2
W = np.trace(E) ** 2 / 2 + np.sum(E**2, (0, 1)) + 0.1**2 / 2 * np.sum(E.grad(X) ** 2, (0, 1, 2))

cut = topology[: spans // 2, spans // 2 :].boundary["right"]
dipole = 0.01 * np.diag([3.0, 1.0, 1.0])
work = cut.integral(np.sum(dipole * H, (0, 1)) * function.J(X), degree=4)
potential = topology.integral(W * function.J(X), degree=4) - work
clamp = topology.boundary["bottom"].integral(u @ u * function.J(X), degree=4)

held = solver.System(clamp, trial="u").solve_constraints(droptol=1e-15)
solution = solver.System(potential, trial="u").solve(constrain=held, tol=1e-8)
print(float(function.eval(work, arguments=solution)))
