"""The paper's tilt boundary in tungsten, by dipoles and by spread cores, beside Frank's angle.

Lengths are in angstrom and moduli in GPa. The body is a free slice in plane strain.
"""

import numpy as np
from bicrystal import FRANK, LENGTH, B, edges, tilt
from study import PLANE_STRAIN, Study

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
b = 3.1652 * np.sqrt(3) / 2
side = b / B
length = LENGTH * side
tungsten = tp.Toupin(lam=204.37, mu=160.58, length=length)
y = np.linspace(0, side, 101)
curves, angles = {"formula: Frank": FRANK * (y - side / 2)}, {}

models = {"dipoles": (edges(side), length), "spread cores": ([e.spread(b) for e in edges(side)], b)}
for model, (lines, width) in models.items():
    size = width * study.choose(0.5, quick=1.5)
    mesh = tp.box_mesh((0, 0, 0), (side, side, size), around=lines, size=size)
    solution = tp.Problem(mesh, tungsten, lines, conditions=PLANE_STRAIN).solve()
    left, right = (solution.sample("u1", [(x, each, 0) for each in y]) for x in (0, side))
    curves[model], angles[model] = right - left - (right - left).mean(), tilt(solution, side, z=0)
    study.say(f"{model}: {np.degrees(angles[model]):.4f} degrees; Frank {np.degrees(FRANK):.4f}")

study.curves("widening", ("X2 in angstrom", y), "widening about its mean, in angstrom", curves)
study.table("tilt", {"Frank": [FRANK]} | {model: [angle] for model, angle in angles.items()})
