"""Atoms, judged by counting them and their neighbours."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

import toupin_fenicsx as tp

from .checks import check, close

# Axes, a perfect Burgers vector, and the shortest period along X3.
LINES = {
    "fcc": [
        ([[1, -1, 0], [1, 1, 1], [-1, -1, 2]], (0.5, -0.5, 0), (-0.5, -0.5, 1)),
        ([[1, 1, -2], [1, 1, 1], [1, -1, 0]], (0.5, -0.5, 0), (0.5, -0.5, 0)),
        ([[1, 1, -2], [1, 1, 1], [1, -1, 0]], (0.5, 0, -0.5), (0.5, -0.5, 0)),
    ],
    "bcc": [
        ([[1, 1, 1], [-1, 1, 0], [-1, -1, 2]], (0.5, 0.5, 0.5), (-1, -1, 2)),
        ([[1, 1, -2], [-1, 1, 0], [1, 1, 1]], (0.5, 0.5, 0.5), (0.5, 0.5, 0.5)),
        ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], (1, 0, 0), (0, 0, 1)),
    ],
    "hcp": [(None, (1, 0, 0), (0, 0, 1))],
}


def solved(mesh, metal, defects):
    return tp.Problem(mesh, metal.material, defects, degree=2, kinematics="linear").solve()


def bonds(atoms, count):
    """The positions in the body's frame, and the vectors to each atom's nearest neighbours."""
    points = atoms.positions + atoms.info["origin"]
    steps = np.unique((np.array(list(np.ndindex(5, 5, 5))) - 2) * atoms.pbc, axis=0)
    images = (points + (steps @ atoms.cell[:])[:, None]).reshape(-1, 3)
    return points, images[KDTree(images).query(points, count + 1)[1][:, 1:]] - points[:, None]


def is_imperfect(atoms, metal):
    """Whether each atom lacks its shell of neighbours, or has one too near."""
    count, ratio = {"fcc": (12, 0.5**0.5), "bcc": (14, 0.75**0.5), "hcp": (12, 1)}[metal.structure]
    points, vectors = bonds(atoms, count + 1)
    lengths = np.linalg.norm(vectors, axis=2) / (ratio * metal.lattice_constant)
    shell = 1.38 if metal.structure == "bcc" else 1.2
    return points, (lengths[:, 0] < 0.85) | (lengths[:, -2] > shell) | (lengths[:, -1] < shell)


def _line(draw):
    symbol = draw.one("Cu", "Al", "W", "Fe", "Mg")
    axes, burgers, period = draw.one(*LINES[tp.crystal(symbol).structure])
    place = draw.one((0, 0, 0), (0.5, 0.5, 0), (0.25, 0, 0.25), draw.between(0, 1, 3))
    return symbol, axes, burgers, period, place, draw.one(None, (1, 0, 0), (0, -1, 0), (1, 1, 0))


@check(_line)
def perfect_away_from_a_line(symbol, axes, burgers, period, place, cut):
    metal = tp.crystal(symbol, axes=axes, length=0)
    point, depth = metal.vector(place), metal.vector(period)[2]
    core = tp.Dislocation.straight(point, (0, 0, 1), metal.vector(burgers), cut=cut).spread(3.0)
    mesh = tp.box_mesh((-28, -28, 0), (28, 28, depth), [core], size=3, growth=2.5, periodic="z")
    points, wrong = is_imperfect(solved(mesh, metal, [core]).atoms(metal), metal)
    away = (np.abs(points[:, :2]).max(axis=1) < 20) & (np.hypot(*(points - point)[:, :2].T) > 11)
    assert not wrong[away].any(), (
        f"{wrong[away].sum()} of {away.sum()} atoms are not in the crystal"
    )


def _loop(draw):
    symbol = draw.one("Fe", "W", "Al", "Cu")
    cubic = tp.crystal(symbol).structure == "bcc"
    burgers = draw.one((0, 0, 1), (1, 0, 0), (0.5, 0.5, 0.5) if cubic else (0.5, 0, 0.5))
    centre = np.array([draw.one(0, 6, 6.25, draw.between(0, 12)) for _ in range(3)])
    return symbol, draw.sign() * np.array(burgers), draw.ring(centre, draw.between(3, 4), np.eye(3))


def rows_through(vertices, burgers, per_cube, margin):
    """Each row of atoms along b that threads a convex loop in a plane X3 gains or loses one."""
    if not burgers[2]:
        return 0
    basis = [(0, 0, 0), (0.5, 0.5, 0.5)] if per_cube == 2 else [(0, 0, 0), *(1 - np.eye(3)) / 2]
    sites = (np.array(list(np.ndindex(24, 24, 1)))[:, None] - (6, 6, 0) + basis).reshape(-1, 3)
    sites = sites[sites[:, 2] < abs(burgers[2])]
    crossings = sites + np.outer((vertices[0][2] - sites[:, 2]) / burgers[2], burgers)
    crossings[:, :2] = (crossings[:, :2] + 6) % 24 - 6
    sides = ConvexHull(np.array(vertices)[:, :2]).equations
    return int(((crossings[:, :2] @ sides[:, :2].T + sides[:, 2]).max(axis=1) < margin).sum())


@check(_loop)
def loop_adds_its_volume(symbol, burgers, vertices):
    metal = tp.crystal(symbol, length=0)
    a, per_cube = metal.lattice_constant, 2 if metal.structure == "bcc" else 4
    core = tp.Dislocation.loop(a * np.array(vertices), metal.vector(burgers)).spread(a)
    mesh = tp.box_mesh((0, 0, 0), [12 * a] * 3, cells=8, periodic="xyz")
    atoms = solved(mesh, metal, [core]).atoms(metal)
    added = (len(atoms) - per_cube * 12**3) * (np.sign(core.volume) or 1)
    least, most = (rows_through(vertices, burgers, per_cube, margin) for margin in (-1e-3, 1e-3))
    assert least <= added <= most, f"{added} atoms, not {least} to {most}"
    points, wrong = is_imperfect(atoms, metal)
    gaps = (points / a - np.mean(vertices, axis=0) + 6) % 12 - 6
    away = np.abs(np.hypot(*gaps[:, :2].T) - 3) + np.abs(gaps[:, 2]) > 4.5
    assert not wrong[away].any(), (
        f"{wrong[away].sum()} of {away.sum()} atoms are not in the crystal"
    )


@check(
    lambda draw: (
        draw.one("Cu", "Al", "Ni"),
        draw.between(24, 36),
        draw.one(None, (0, 1, 0), (-1, 0, 0)),
    )
)
def faulted_on_the_ribbon_alone(symbol, width, cut):
    metal = tp.crystal(symbol, axes=LINES["fcc"][0][0], length=0)
    height = np.linalg.norm(metal.vector((1, 1, 1))) / 6
    pair = [
        tp.Dislocation.straight(
            (s * width / 2, height, 0), (0, 0, 1), metal.vector(b) / 6, cut=cut
        ).spread(3)
        for s, b in ((-1, (2, -1, -1)), (1, (1, -2, 1)))
    ]
    upper = 45, 45, metal.vector((-0.5, -0.5, 1))[2]
    mesh = tp.box_mesh((-45, -45, 0), upper, pair, size=3, growth=3, periodic="z")
    points, vectors = bonds(
        solved(mesh, metal, [*pair, tp.StackingFault(*pair, 0.003)]).atoms(metal), 12
    )
    # In the perfect lattice each bond has an opposite one.
    faulted = np.linalg.norm(vectors[:, :, None] + vectors[:, None], axis=3).min(2).max(1) > 0.6
    across = np.abs(points[:, 1] - height)
    assert faulted[(np.abs(points[:, 0]) < 0.25 * width) & (across < 2 * height)].all()
    assert not faulted[(across > 10) & (np.abs(points[:, :2]) < 36).all(axis=1)].any()


@check(
    lambda draw: [
        draw.scene("xyz", ["loop"], conditions=[], kinematics="linear"),
        draw.between(-0.1, 0.1),
    ]
)
def core_adds_its_volume(scene, volume):
    """In a free cell of a linear body, whatever its moduli."""
    loops = [each | {"core_volume": volume, "core_energy": 0.01} for each in scene.defects]
    solution = scene.but(defects=loops).problem().solve()
    length = sum(core.length for core in solution.defects)
    right = sum(core.volume for core in solution.defects) + volume * length
    close(np.trace(solution.mean_strain) * scene.volume, right, 0.01, 0.1 * length, "volume")
    close(solution.energy.core, 0.01 * length, 1e-9, what="core energy")
