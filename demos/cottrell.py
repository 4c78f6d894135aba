"""The binding of an oversized atom to an edge dislocation, against Cottrell's formula.

Tungsten is nearly isotropic. Lengths are in angstrom and energies in eV.
"""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/cottrell")
lam, mu = np.array([204.37, 160.58]) / 160.21766
b, volume, core = 3.1652 * np.sqrt(3) / 2, 5.0, 3.0
tungsten = tp.Helmholtz(tp.Stiffness.isotropic(lam, mu), length=1.0)
edge = tp.Dislocation.straight((0, 0, 0), (0, 0, 1), (b, 0, 0)).spread(core)

# The atoms lie in the stretched crystal, under the extra half plane.
distances = np.array([20.0] if quick else [4, 8, 12, 20, 32.0])
atoms = [tp.PointDefect((0, -r, 0), relaxation_volume=volume, radius=core) for r in distances]
mesh = tp.box_mesh([-200] * 3, [200] * 3, around=[edge, *atoms], size=6 if quick else 3)

poisson = lam / (2 * (lam + mu))
cottrell = mu * b * volume * (1 + poisson) / (3 * np.pi * (1 - poisson) * distances)
curves = {"formula: Cottrell": cottrell}
for kinematics in ["linear"] if quick else ["linear", "finite"]:
    problem = tp.Problem(mesh, tungsten, [edge], degree=2, kinematics=kinematics)
    line_alone = problem.solve().energy.potential
    together = [problem.replace(defects=[edge, atom]).solve().energy.potential for atom in atoms]
    alone = [problem.replace(defects=[atom]).solve().energy.potential for atom in atoms]
    curves[kinematics] = line_alone + np.array(alone) - together
    say(f"{kinematics} over Cottrell: {(curves[kinematics] / cottrell).round(3)}")
save_curves(out / "binding", "distance in angstrom", distances, "binding energy in eV", curves)
