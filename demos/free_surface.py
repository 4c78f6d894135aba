"""An edge dislocation 0.05 under a free face, on ever finer even meshes."""

import numpy as np
from study import CLAMP, CUBE, Study, coarse_on_purpose

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
edge = tp.Dislocation.straight((0.95, 0.5, 0.5), (0, 0, 1), (0.01, 0, 0))
points = np.linspace((0, 0.5, 0.5), (1, 0.5, 0.5), 401)
counts = np.array([10, 20, 40, 80])
works = {}

for length in study.choose([0.02, 0.05, 0.1], quick=[0.1]):
    solutions = {}
    for count in counts:
        mesh = tp.box_mesh(*CUBE, cells=(count, count, study.choose(10, quick=1)))
        with coarse_on_purpose():
            problem = tp.Problem(
                mesh, tp.Toupin(1, 1, length), [edge], conditions=[CLAMP], degree=2
            )
        solutions[f"h = {1 / count}"] = problem.solve()
    for name in ("u1", "P11"):
        curves = {label: solution.sample(name, points) for label, solution in solutions.items()}
        study.curves(f"{name}_{length}", ("X1", points[:, 0]), name, curves, title=f"l = {length}")
    works[f"l = {length}"] = work = [solution.energy.work for solution in solutions.values()]
    # On the coarsest mesh the cut passes through cells, so it has no part in the order.
    order = np.log2((work[2] - work[1]) / (work[3] - work[2]))
    study.say(f"l = {length}: the work converges at order {order:.2f}")
study.curves("work", ("h", 1 / counts), "work of the dipoles", works, xscale="log")
