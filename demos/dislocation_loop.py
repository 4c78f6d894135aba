"""A dislocation loop that is not plane, spanned by three squares."""

import numpy as np
from study import CLAMP, CUBE, Study

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
a, c = 0.4, 0.6
loop = tp.Dislocation.loop(
    [(a, c, a), (a, c, c), (a, a, c), (c, a, c), (c, c, c), (c, c, a), (c, a, a), (a, a, a)],
    burgers=(0.001, 0, 0),
    cut=[
        [(a, c, a), (a, c, c), (a, a, c), (a, a, a)],
        [(a, a, a), (a, a, c), (c, a, c), (c, a, a)],
        [(c, a, a), (c, a, c), (c, c, c), (c, c, a)],
    ],
)
points = np.linspace((0.5, 0.2, 0.5), (0.5, 0.8, 0.5), 241)
lengths, curves, works = study.choose([0.02, 0.05, 0.1], quick=[0.05, 0.1]), {}, []

for length in lengths:
    mesh = tp.box_mesh(*CUBE, around=[loop], size=study.choose(min(length * 0.6, 0.02), quick=0.06))
    problem = tp.Problem(mesh, tp.Toupin(1, 1, length), [loop], conditions=[CLAMP])
    solution = problem.solve()
    solution.plot("P12", slices="z", screenshot=study.path(f"slice_{length}.png"))
    if not study.quick:
        levels = [-2e-3, -6e-4, 6e-4, 2e-3]
        picture = study.path(f"contours_{length}.png")
        solution.plot("P12", contours=levels, clim=(-2e-3, 2e-3), opacity=0.6, screenshot=picture)
    curves[f"l = {length}"] = stress = solution.sample("P12", points)
    works.append(solution.energy.work)
    study.say(f"l = {length}: largest |P12| {np.abs(stress).max():.4g}, work {works[-1]:.6g}")

problem.plot(screenshot=study.path("loop.png"))
study.curves("stress", ("X2", points[:, 1]), "P12", curves)
study.table("work", {"l": lengths, "work": works})
