"""The energy of two parallel dislocations against their separation."""

import itertools

import numpy as np
from study import CLAMP, CUBE, Study

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
DEPTH = 0.01


def pair(character: str, b: float, sign: int, r: float, cut: tuple | None) -> list[tp.Dislocation]:
    burgers = b * np.eye(3)[0 if character == "edge" else 2]
    return [
        tp.Dislocation.straight((0.5 + side * r / 2, 0.5, 0), (0, 0, 1), each, cut=cut)
        for side, each in ((-1, burgers), (1, sign * burgers))
    ]


# A wide slice whose ends cannot relax stands for the formulas' unbounded body. Like the cube, it
# has equal cells wherever a cut may lie, since a classical cut's own energy depends on their size.
everywhere = [line for n in range(1, 18) for line in pair("edge", 1, 1, n / 32, cut=(0, 1, 0))]
meshes = (
    tp.box_mesh(*CUBE, cells=(64, 64, study.choose(16, quick=4))),
    tp.box_mesh((-7.5, -7.5, 0), (8.5, 8.5, DEPTH), around=everywhere, size=1 / 64, growth=1.15),
)
cube, wide = (
    tp.Problem(mesh, tp.Toupin(1, 1, 0), degree=1, kinematics="linear") for mesh in meshes
)

for character, (signs, sign) in itertools.product(
    ("edge", "screw"), (("opposite", -1), ("like", 1))
):
    name = f"{character}_{signs}"

    # Both cuts keep their area as the lines move, so the potential is the textbook's energy.
    r = np.array(study.choose([4, 6, 8, 12, 16, 24, 32], quick=[4, 8])) / 64
    pairs = [pair(character, 0.008, sign, each, cut=(0, 1, 0)) for each in r]
    held = [2] if character == "edge" else [0, 1]
    ends = [tp.Displacement(face, 0.0, components=held) for face in ("z_min", "z_max")]
    in_cube = [cube.replace(defects=p, conditions=[CLAMP]).solve().energy for p in pairs]
    unbounded = [wide.replace(defects=p, conditions=[CLAMP, *ends]).solve().energy for p in pairs]
    formula = tp.analytic.pair_energy(0.008, r, lam=1, mu=1, character=character, like=sign > 0)
    curves = {"formula": formula}
    for label, values in {
        "stored energy": [energy.total for energy in in_cube],
        "potential": [energy.potential for energy in in_cube],
        "potential, wide slice": [energy.potential / DEPTH for energy in unbounded],
    }.items():
        curves[label] = np.array(values) - values[-1] + formula[-1]
        ratios = np.diff(values) / np.diff(formula)
        study.say(f"{name}, {label}: slope over the formula's, from small r: {ratios.round(2)}")
    y, title = "energy, shifted to meet at large r", f"{signs} {character}s"
    study.curves(f"classical_{name}", ("r", r), y, curves, title=title)

    # At finite strain each edge has its cut on its extra half plane, which is the default.
    r = np.array(study.choose([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5], quick=[0.2, 0.4]))
    stored, potential = {}, {}
    for length in study.choose([0.02, 0.05, 0.1], quick=[0.1]):
        energies = []
        for lines in (pair(character, 0.01, sign, each, cut=None) for each in r):
            size = study.choose(min(length / 2, 0.025), quick=0.1)
            mesh = tp.box_mesh(*CUBE, around=lines, size=size)
            problem = tp.Problem(mesh, tp.Toupin(1, 1, length), lines, conditions=[CLAMP])
            energies.append(problem.solve().energy)
        stored[f"l = {length}"] = [e.total - energies[-1].total for e in energies]
        potential[f"l = {length}"] = [e.potential - energies[-1].potential for e in energies]
    for part, label, curves in (
        ("stored", "stored energy", stored),
        ("potential", "potential", potential),
    ):
        y, title = f"{label}, less its last value", f"{signs} {character}s, finite strain"
        study.curves(f"gradient_{part}_{name}", ("r", r), y, curves, title=title)
