"""Screw dislocations swell tungsten. Only an energy with third-order constants shows that.

Atoms under the potential of Zhou et al. gain 0.22 to 0.24 square angstrom of volume per length
of line for each factor e in the size of a periodic cell. Units are eV and angstrom.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from mpi4py import MPI

import toupin_fenicsx as tp

tungsten = tp.crystal("W", axes=[[-1, -1, 2], [1, -1, 0], [1, 1, 1]])
b = tungsten.vector((0.5, 0.5, 0.5))
quadratic = tp.Helmholtz(tp.Stiffness.voigt(tungsten.stiffness.matrix), tungsten.material.length)
materials = {"third-order constants": tungsten.material, "energy quadratic in E": quadratic}

sides, slopes = np.array([62.0, 124.0, 248.0]), {}
pyplot.figure(figsize=(5, 3.6), layout="constrained")
for name, material in materials.items():
    swelling = []
    for side in sides:
        screws = [
            tp.Dislocation.straight((x * side / 4, y * side / 4, 0), (0, 0, 1), x * y * b).spread(
                b[2]
            )
            for x in (-1, 1)
            for y in (-1, 1)
        ]
        corner = np.array([side / 2, side / 2, 10])
        mesh = tp.box_mesh(-corner, corner, around=screws, size=b[2], periodic="xyz")
        solution = tp.Problem(mesh, material, screws).solve()
        swelling.append((np.linalg.det(np.eye(3) + solution.mean_strain) - 1) * side**2 / 4)
    slopes[name] = np.polyfit(np.log(sides), swelling, 1)[0]
    print(f"{name}: {slopes[name]:+.2f} square angstrom for each factor e")
    pyplot.plot(sides, swelling - swelling[0], "o-", label=name)

pyplot.plot(sides, 0.23 * np.log(sides / sides[0]), "k--", label="slope from atoms")
pyplot.gca().set(xlabel="side of the cell, Å", ylabel="volume gained per length of line, Å²")
pyplot.xscale("log")
pyplot.xticks(sides, sides.astype(int))
pyplot.minorticks_off()
pyplot.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    pyplot.savefig("results/tungsten_screws.png", dpi=130)
