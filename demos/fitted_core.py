"""A core's energy and volume, fitted to two relaxed loops in tungsten, predict a third."""

import numpy as np
from figures import say

import toupin_fenicsx as tp

# From LAMMPS with the potential of Zhou et al.: for each count of atoms (negative for vacancies),
# the formation energy in eV, and the relaxation volume over that of these atoms.
ATOMS = {61: (191.8, 1.215), -61: (155.7, -0.711), 127: (301.0, 1.173)}
tungsten = tp.crystal("W", axes=[[1, -1, 0], [1, 1, -2], [1, 1, 1]])
a, b = tungsten.lattice_constant, tungsten.vector((0.5, 0.5, 0.5))
sides = np.array([14 * 2**0.5 * a, 8 * 6**0.5 * a, 18 * b[2]])


def solved(count, **core):
    """The same two numbers for a hexagonal loop in a free periodic cell."""
    angles = np.pi / 6 + np.pi / 3 * np.arange(6)
    rim = a * (2 * abs(count) / 9) ** 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    vertices = np.pad(rim, ((0, 0), (0, 1))) + sides / 2
    loop = tp.Dislocation.loop(vertices, -np.sign(count) * b).spread(b[2], **core)
    mesh = tp.box_mesh((0, 0, 0), sides, [loop], size=1.2 * b[2], growth=2.2, periodic="xyz")
    solution = tp.Problem(mesh, tungsten.material, [loop]).solve()
    swelling = (np.linalg.det(np.eye(3) + solution.mean_strain) - 1) * sides.prod()
    return np.array([solution.energy.potential, swelling / (abs(count) * a**3 / 2)]), loop.length


# The volume comes first, as it changes the energy too. Each is in proportion to the length.
fitted = 61, -61
bare = {n: solved(n) for n in fitted}
missing = [(ATOMS[n][1] - bare[n][0][1]) * abs(n) * a**3 / 2 / bare[n][1] for n in fitted]
volume = np.mean(missing)
energy = np.mean([(ATOMS[n][0] - solved(n, core_volume=volume)[0][0]) / bare[n][1] for n in fitted])
predicted = solved(127, core_energy=energy, core_volume=volume)[0]
say(f"core_energy = {energy:.2f} eV per angstrom, core_volume = {volume:.2f} square angstrom")
say(f"127 interstitials: {predicted[0]:.1f} eV and {predicted[1]:.3f}; atoms give {ATOMS[127]}")
