"""Random parts of problems. Lengths are in core radii or so, and the shear modulus is about one."""

import numpy as np
from scipy.spatial.transform import Rotation

from .scene import Scene

EYE = np.eye(3)


class Draw:
    """A `lean` one keeps to the few kernels that other tests compile too."""

    def __init__(self, seed, lean=False):
        self.random, self.lean = np.random.default_rng(seed), lean

    def one(self, *choices):
        return choices[self.random.integers(len(choices))]

    def rich(self, *choices):
        """The first is the lean choice, and the likeliest."""
        return choices[0] if self.lean else self.one(choices[0], *choices)

    def between(self, low, high, size=None):
        return np.round(self.random.uniform(low, high, size), 3)

    def decades(self, low, high):
        return float(f"{10 ** self.random.uniform(np.log10(low), np.log10(high)):.2g}")

    def sign(self):
        return self.one(-1, 1)

    def turn(self):
        return Rotation.random(rng=self.random).as_matrix()

    def symmetric(self, size):
        entries = self.between(-1, 1, (3, 3))
        return size * (entries + entries.T) / 2

    def fraction(self, low=0.25, high=0.75):
        """Users choose the middle, or a plane of the grid, as often as any other place."""
        return self.one(
            0.5, np.clip(self.one(0.25, 0.375, 0.75), low, high), self.between(low, high)
        )

    def material(self, isotropic=False, classical=False):
        c12 = self.between(0.6, 2.0)
        zener = 1 if isotropic else self.one(1, self.between(0.6, 2.5))
        return {
            "moduli": (c12 + 2 / zener, c12, 1.0),
            "axes": EYE if zener == 1 else self.one(EYE, self.turn()),
            "length": 0.0 if classical else self.rich(0.0, self.between(0.2, 0.6)),
        }

    def body(self, periodic=None, sheared=False, cells=(4, 6), size=2.0):
        periodic = self.one("", "z", "xz", "xyz") if periodic is None else periodic
        counts = self.random.integers(cells[0], cells[1] + 1, 3)
        vectors = np.diag(counts * size * self.between(0.9, 1.1, 3))
        if sheared and self.rich(False, True):
            vectors[1, 0] = self.between(-0.4, 0.4) * vectors[0, 0]
        origin = self.one(0.0, -0.5, self.between(-2, 2)) * vectors.sum(axis=0)
        scene = Scene((0, 0, 0), EYE, periodic, (1, 1, 1))
        return scene.but(origin=origin, vectors=vectors, cells=counts)

    def place(self, scene, low=0.25, high=0.75):
        return scene.at([self.fraction(low, high) for _ in range(3)])

    def ring(self, centre, radius, frame):
        angles = np.linspace(0, 2 * np.pi, self.one(4, 6, 8, 12), endpoint=False)
        return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ frame[:2]

    def loop(self, scene, b=0.3, radius=2.0):
        frame = self.one(EYE, np.roll(EYE, 1, axis=0), self.turn())
        centre = self.place(scene, *(0, 1) if scene.periodic == "xyz" else ())
        vertices = self.ring(centre, self.between(2.0, 3.0), frame)
        burgers = b * self.sign() * self.one(frame[2], frame[0], self.turn()[0])
        network = self.one(False, False, True)
        return {
            "kind": "loop",
            "vertices": vertices,
            "burgers": burgers,
            "radius": radius,
            "network": network,
        }

    def lines(self, scene, b=0.3, radius=2.0):
        """A periodic cell needs a pair."""
        burgers = b * self.sign() * self.one(*EYE, self.turn()[0])
        signs = (1, -1) if len(scene.periodic) > 1 else self.one((1,), (1, -1), (1, 1))
        line = {"kind": "line", "direction": scene.vectors[2], "radius": radius}
        return [line | {"point": self.place(scene), "burgers": s * burgers} for s in signs]

    def point(self, scene):
        volume = 0.5 * EYE + self.one(0, 1) * self.symmetric(0.5)
        return {
            "kind": "point",
            "position": self.place(scene),
            "volume": volume,
            "radius": self.between(1.1, 1.5),
        }

    def defects(self, scene, kinds=("loop", "lines", "point")):
        found = [getattr(self, self.one(*kinds))(scene) for _ in range(self.one(1, 1, 2))]
        return [each for some in found for each in (some if isinstance(some, list) else [some])]

    def conditions(self, scene):
        if scene.periodic == "xyz":
            return self.one(
                [], [("MeanStrain", self.symmetric(0.005))], [("MeanStress", self.symmetric(0.01))]
            )
        clamp, pull = ("Displacement", "y_min", np.zeros(3)), self.between(-0.005, 0.005, 3)
        return self.one([], [clamp], [clamp, ("Traction", "y_max", pull)])

    def scene(self, periodic=None, kinds=("loop", "lines", "point"), sheared=True, **fixed):
        scene = self.body(periodic, sheared).but(**self.material())
        scene = scene.but(degree=self.rich(2, 3), kinematics=self.rich("linear", "finite"))
        is_box = not scene.periodic and not scene.vectors[1][0]
        scene = scene.but(tetrahedra=is_box and sheared and self.rich(False, False, True))
        scene = scene.but(defects=self.defects(scene, kinds), conditions=self.conditions(scene))
        return scene.but(**fixed)

    def slab(self, periodic, **fixed):
        """Wide, and periodic along X3, for straight lines that move."""
        width, height = self.one(24.0, 32.0, 40.0), self.one(16.0, 20.0)
        graded = self.one(True, True, False)
        scene = Scene(
            (-width / 2, -height / 2, 0), np.diag([width, height, 6.0]), periodic, (1, 1, 1)
        )
        cells = (self.one(1.0, 1.5),) * 3 if graded else (int(width / 2), int(height / 2), 3)
        scene = scene.but(vectors=scene.vectors, cells=cells, graded=graded, degree=self.rich(2, 3))
        return scene.but(**self.material(isotropic=True, classical=True), **fixed)

    def glider(self, x, y, burgers, radius=1.5):
        line = {"kind": "line", "direction": (0, 0, 1), "radius": radius, "glide_plane": (0, 1, 0)}
        return line | {"point": (x, y, 0.0), "burgers": burgers}
