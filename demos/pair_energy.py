"""The energy of two parallel dislocations against their separation."""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/pair_energy")
cube, clamp = [(0, 0, 0), (1, 1, 1)], tp.Displacement("y_min", 0.0)
kinds = [(character, signs) for character in ("edge", "screw") for signs in ("opposite", "like")]


def pair(character, signs, b, r, cut=None):
    burgers = np.array([b, 0, 0] if character == "edge" else [0, 0, b])
    second = burgers if signs == "like" else -burgers
    return [
        tp.Dislocation.straight((0.5 - r / 2, 0.5, 0), (0, 0, 1), burgers, cut=cut),
        tp.Dislocation.straight((0.5 + r / 2, 0.5, 0), (0, 0, 1), second, cut=cut),
    ]


# Classical elasticity, in the cube and in a wide slice that stands for an unbounded body. A
# classical cut's own energy depends on its cells, so they are equal wherever a cut may lie.
up, depth = (0, 1, 0), 0.01
everywhere = [line for n in range(1, 18) for line in pair("edge", "like", 1, n / 32, up)]
even = tp.box_mesh(*cube, cells=(64, 64, 4 if quick else 16))
wide = tp.box_mesh((-7.5, -7.5, 0), (8.5, 8.5, depth), around=everywhere, size=1 / 64, growth=1.15)
in_cube = tp.Problem(even, tp.Toupin(1, 1, 0), conditions=[clamp], degree=1, kinematics="linear")
in_slice = tp.Problem(wide, tp.Toupin(1, 1, 0), degree=1, kinematics="linear")

r = np.array([4, 8] if quick else [4, 6, 8, 12, 16, 24, 32]) / 64
for character, signs in kinds:
    # Both cuts keep their area as the lines move, so the potential is the textbook's energy.
    pairs = [pair(character, signs, 0.008, each, up) for each in r]
    components = [2] if character == "edge" else [0, 1]  # the slice's ends cannot relax
    fixed = [clamp, *(tp.Displacement(f, 0.0, components=components) for f in ("z_min", "z_max"))]
    bounded = [in_cube.replace(defects=p).solve().energy for p in pairs]
    unbounded = [in_slice.replace(defects=p, conditions=fixed).solve().energy for p in pairs]
    energies = {
        "stored energy": np.array([e.total for e in bounded]),
        "potential": np.array([e.potential for e in bounded]),
        "potential, wide slice": np.array([e.potential for e in unbounded]) / depth,
    }
    formula = tp.analytic.pair_energy(
        0.008, r, lam=1, mu=1, character=character, like=signs == "like"
    )
    title, curves = f"{signs} {character}s", {"formula": formula}
    for label, values in energies.items():
        curves[label] = values - values[-1] + formula[-1]
        ratios = np.diff(values) / np.diff(formula)
        say(f"{title}, {label}: slope over the formula's, from small r: {ratios.round(2)}")
    ylabel = "energy, shifted to meet at large r"
    save_curves(out / f"classical_{character}_{signs}", "r", r, ylabel, curves, title=title)

# Gradient elasticity at finite strain. By default each edge has its cut on its extra half plane.
r = np.array([0.2, 0.4] if quick else [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])
for character, signs in kinds:
    stored, potential = {}, {}
    for length in [0.1] if quick else [0.02, 0.05, 0.1]:
        size, material, found = (
            0.1 if quick else min(length / 2, 0.025),
            tp.Toupin(1, 1, length),
            [],
        )
        for lines in (pair(character, signs, 0.01, each) for each in r):
            mesh = tp.box_mesh(*cube, around=lines, size=size)
            found.append(tp.Problem(mesh, material, lines, conditions=[clamp]).solve().energy)
        stored[f"l = {length}"] = [e.total - found[-1].total for e in found]
        potential[f"l = {length}"] = [e.potential - found[-1].potential for e in found]
    name, title = f"{character}_{signs}", f"{signs} {character}s, finite strain"
    ylabel = "stored energy, less its last value"
    save_curves(out / f"gradient_stored_{name}", "r", r, ylabel, stored, title=title)
    ylabel = "potential, less its last value"
    save_curves(out / f"gradient_potential_{name}", "r", r, ylabel, potential, title=title)
