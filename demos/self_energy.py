"""The energy of one edge dislocation, as the mesh is refined and as l shrinks."""

import sys
import warnings
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/self_energy")
warnings.simplefilter("ignore", tp.ResolutionWarning)  # the first meshes are coarse on purpose
b, clamp = 0.01, tp.Displacement("y_min", 0.0)
edge = tp.Dislocation.straight((0.5, 0.5, 0.5), (0, 0, 1), (b, 0, 0))

# The paper's quantities: the stored energies at finite strain, with quadratic elements.
sizes = 0.08 / 2 ** np.arange(4 if quick else 7)
energies = {length: [] for length in ([0.003, 0.1] if quick else [0.003, 0.01, 0.03, 0.1])}
for size in sizes:
    mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), around=[edge], size=size)
    for length, found in energies.items():
        problem = tp.Problem(mesh, tp.Toupin(1, 1, length), [edge], conditions=[clamp], degree=2)
        found.append(problem.solve().energy)
strain = {f"l = {length}": [e.strain for e in found] for length, found in energies.items()}
gradient = {f"l = {length}": [e.gradient for e in found] for length, found in energies.items()}
for axis in ("linear", "log"):
    for part, curves in {"strain": strain, "gradient": gradient}.items():
        save_curves(
            out / f"{part}_{axis}", "b / h", b / sizes, f"{part} energy", curves, xscale=axis
        )

# The textbook's quantity: the cut's layer less the stored energy, in linear plane strain.
fixed = [clamp, *(tp.Displacement(face, 0.0, components=[2]) for face in ("z_min", "z_max"))]
lengths, textbook = np.array([0.02, 0.01] if quick else [0.04, 0.02, 0.01, 0.005]), []
for length in lengths:
    depth, material = length / 3, tp.Toupin(1, 1, length)
    mesh = tp.box_mesh((0, 0, 0), (1, 1, depth), around=[edge], size=length / 3)
    problem = tp.Problem(mesh, material, [edge], conditions=fixed, degree=4, kinematics="linear")
    layer = 0.5 * tp.analytic.cut_energy(b, lam=1, mu=1, length=length)  # the cut is 0.5 long
    textbook.append(layer - problem.solve().energy.total / depth)
formula = tp.analytic.self_energy(b, 1.0, lengths, lam=1, mu=1)
curves = {
    "layer less stored energy": textbook,
    "formula, shifted": formula - formula[-1] + textbook[-1],
}
save_curves(out / "textbook", "l", lengths, "energy per unit length", curves, xscale="log")
say(f"slope in ln l over the formula's: {np.diff(textbook) / np.diff(formula)}")
