"""An interstitial loop in iron, as a data file for LAMMPS. Units are eV and angstrom."""

from pathlib import Path

import ase.io
import numpy as np
from ase.neighborlist import neighbor_list
from matplotlib import pyplot

import toupin_fenicsx as tp

iron = tp.crystal("Fe", axes=[[1, -1, 0], [1, 1, -2], [1, 1, 1]])
b = iron.vector((0.5, 0.5, 0.5))
sides = np.linalg.norm([iron.vector(v) for v in [(16, -16, 0), (9, 9, -18), (12, 12, 12)]], axis=1)
angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
circle = 15 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
loop = tp.Dislocation.loop(circle + sides / 2 + 0.2, -b).spread(3.0)

mesh = tp.box_mesh((0, 0, 0), sides, around=[loop], size=3.5, periodic="xyz")
atoms = tp.Problem(mesh, iron.material, [loop]).solve().atoms(iron)
atomic_volume = iron.lattice_constant**3 / 2
added = len(atoms) - round(sides.prod() / atomic_volume)
print(f"{added} atoms were added. The loop's volume holds {loop.volume / atomic_volume:.1f}.")

if mesh.comm.rank == 0:
    Path("results").mkdir(exist_ok=True)
    ase.io.write("results/loop.lmp", atoms, format="lammps-data", masses=True, parallel=False)
    first, distances = neighbor_list("id", atoms, 2.7)
    nearest = np.full(len(atoms), np.inf)
    np.minimum.at(nearest, first, distances)
    shown = np.abs(atoms.positions[:, 1] - sides[1] / 2) < 2.5
    pyplot.figure(figsize=(5.5, 4.4), layout="constrained")
    pyplot.scatter(*atoms.positions[shown][:, [0, 2]].T, c=nearest[shown], s=14)
    pyplot.colorbar(label="distance to the nearest atom, Å")
    pyplot.gca().set(xlabel="X1, Å", ylabel="X3, Å", aspect="equal")
    pyplot.savefig("results/atoms_for_lammps.png", dpi=130)
