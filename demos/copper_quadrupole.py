"""The swelling of copper by four screw dislocations: relaxed atoms beside three elastic models.

The atoms obey ASE's EMT potential, and the elastic constants are fitted to it. The cores differ
between the models, so compare how the swelling changes with the cell's size.
"""

from pathlib import Path

import numpy as np
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.filters import FrechetCellFilter
from ase.optimize import LBFGS
from matplotlib import pyplot
from mpi4py import MPI

import toupin_fenicsx as tp

cube = bulk("Cu")
cube.calc = EMT()
copper = tp.Crystal.from_calculator(cube, axes=[[-1, -1, 2], [1, 1, 1], [-1, 1, 0]])
b = copper.vector((-0.5, 0.5, 0))
repeats = np.linalg.norm([copper.vector((-0.5, -0.5, 1)), copper.vector((1, 1, 1)), b], axis=1)
quadratic = tp.Helmholtz(tp.Stiffness.voigt(copper.stiffness.matrix), copper.material.length)
models = {
    "linear elasticity": (quadratic, "linear"),
    "energy quadratic in E": (quadratic, "finite"),
    "third-order constants": (copper.material, "finite"),
}

widths, swelling = [], {name: [] for name in [*models, "EMT atoms"]}
for scale in (2, 3, 4, 6):
    sides = repeats * (6 * scale, 4 * scale, 1)
    screws = [
        tp.Dislocation.straight(sides * (x, y, 0) + (0.7, 1.0, 0), (0, 0, 1), sign * b).spread(b[2])
        for x, y, sign in [(0.25, 0.25, 1), (0.75, 0.25, -1), (0.25, 0.75, -1), (0.75, 0.75, 1)]
    ]
    mesh = tp.box_mesh((0, 0, 0), sides, around=screws, size=b[2], periodic="xyz")
    area = sides[0] * sides[1]
    widths.append(area**0.5)
    for name, (material, kinematics) in models.items():
        solution = tp.Problem(mesh, material, screws, kinematics=kinematics).solve()
        strain = solution.mean_strain
        change = (
            np.trace(strain) if kinematics == "linear" else np.linalg.det(np.eye(3) + strain) - 1
        )
        swelling[name].append(change * area / 4)

    atoms = solution.atoms(copper)
    atoms.calc = EMT()
    LBFGS(FrechetCellFilter(atoms), logfile=None).run(fmax=0.001, steps=600)
    swelling["EMT atoms"].append(
        (atoms.get_volume() / (len(atoms) * copper.lattice_constant**3 / 4) - 1) * area / 4
    )
    print(
        f"{len(atoms)} atoms:", {name: round(float(each[-1]), 3) for name, each in swelling.items()}
    )

pyplot.figure(figsize=(5, 3.6), layout="constrained")
slopes = {name: np.polyfit(np.log(widths), values, 1)[0] for name, values in swelling.items()}
for name, values in swelling.items():
    print(f"{name}: {slopes[name]:+.2f} square angstrom for each factor e")
    pyplot.plot(widths, values, "o-", label=name)
pyplot.gca().set(xlabel="width of the cell, Å", ylabel="volume per length of line, Å²")
pyplot.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    pyplot.savefig("results/copper_quadrupole.png", dpi=130)
