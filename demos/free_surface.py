"""An edge dislocation 0.05 under a free face, on ever finer even meshes."""

import sys
import warnings
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/free_surface")
warnings.simplefilter("ignore", tp.ResolutionWarning)  # the first meshes are coarse on purpose
edge = tp.Dislocation.straight((0.95, 0.5, 0.5), (0, 0, 1), (0.01, 0, 0))
clamp = [tp.Displacement("y_min", 0.0)]
points = np.linspace((0, 0.5, 0.5), (1, 0.5, 0.5), 401)
counts, works = np.array([10, 20, 40, 80]), {}

for length in [0.1] if quick else [0.02, 0.05, 0.1]:
    title, solutions = f"l = {length}", {}
    for count in counts:
        mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), cells=(count, count, 1 if quick else 10))
        problem = tp.Problem(mesh, tp.Toupin(1, 1, length), [edge], conditions=clamp, degree=2)
        solutions[f"h = {1 / count}"] = problem.solve()
    for name in ("u1", "P11"):
        curves = {label: solution.sample(name, points) for label, solution in solutions.items()}
        save_curves(out / f"{name}_{length}", "X1", points[:, 0], name, curves, title=title)
    works[title] = work = [solution.energy.work for solution in solutions.values()]
    # On the coarsest mesh the cut passes through cells, so it has no part in the order.
    order = np.log2((work[2] - work[1]) / (work[3] - work[2]))
    say(f"{title}: the work converges at order {order:.2f}")
save_curves(out / "work", "h", 1 / counts, "work of the dipoles", works, xscale="log")
