"""The paper's tilt boundary, in units of the cube's side, and a measure of its angle."""

import numpy as np

import toupin_fenicsx as tp

B, LENGTH = 0.0025, 0.0005
CORES = [(0.49, 0.0), (0.51, 0.3), (0.5, 0.7)]
FRANK = B / 0.4  # from the spacing of the two lines that lie inside the body


def edges(side: float = 1.0) -> list[tp.Dislocation]:
    return [
        tp.Dislocation.straight((side * x, side * y, 0), (0, 0, 1), (side * B, 0, 0), cut=(0, 1, 0))
        for x, y in CORES
    ]


def tilt(solution: tp.Solution, side: float, z: float, start: float = 0.0) -> float:
    """The angle between the two outer faces, above the height `start`."""
    y = side * np.linspace(start, 1, 41)
    left, right = (solution.sample("u1", [(x, each, z) for each in y]) for x in (0, side))
    return float(np.polyfit(y, right - left, 1)[0])
