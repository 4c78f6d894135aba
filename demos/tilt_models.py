"""The paper's tilt boundary in tungsten, by dipoles and by spread cores, beside Frank's angle.

Lengths are in angstrom and moduli in GPa. The body is a free slice in plane strain.
"""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, save_table, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/tilt_models")
b = 3.1652 * np.sqrt(3) / 2
side, length = 400 * b, b / 5
tungsten = tp.Toupin(lam=204.37, mu=160.58, length=length)
plane_strain = [tp.Displacement(face, 0.0, components=[2]) for face in ("z_min", "z_max")]

edges = [
    tp.Dislocation.straight((side * x, side * y, 0), (0, 0, 1), (b, 0, 0), cut=(0, 1, 0))
    for x, y in [(0.49, 0.0), (0.51, 0.3), (0.5, 0.7)]
]
frank = b / (0.4 * side)  # from the spacing of the two lines that lie inside the body
models = {"dipoles": (edges, length), "spread cores": ([edge.spread(b) for edge in edges], b)}

y = np.linspace(0, side, 101)
curves, angles = {"formula: Frank": frank * (y - side / 2)}, {"Frank": [frank]}
for model, (lines, width) in models.items():
    size = width * (1.5 if quick else 0.5)
    mesh = tp.box_mesh((0, 0, 0), (side, side, size), around=lines, size=size)
    solution = tp.Problem(mesh, tungsten, lines, conditions=plane_strain).solve()
    left, right = (solution.sample("u1", [(x, each, 0) for each in y]) for x in (0, side))
    widening = right - left
    angle = np.polyfit(y, widening, 1)[0]
    curves[model], angles[model] = widening - widening.mean(), [angle]
    say(f"{model}: {np.degrees(angle):.4f} degrees; Frank {np.degrees(frank):.4f}")

save_curves(out / "widening", "X2 in angstrom", y, "widening about its mean, in angstrom", curves)
save_table(out / "tilt", angles)
