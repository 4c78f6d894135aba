"""The compiled fields of dislocation segments; see segments.c."""

import ctypes
from typing import Any

import numpy as np

from ..arrays import Floats
from ..geometry.polygons import triangle_areas
from ..parallel import Comm
from . import cache


class SegmentFields:
    """Making one is collective; calling it is not."""

    def __init__(self, comm: Comm) -> None:
        self._library = cache.library(
            comm, "spread cores", "segments", (cache.HERE / "segments.c").read_text
        )

    def distortion(
        self, points: Floats, segments: Floats, burgers: Floats, radius: float
    ) -> Floats:
        """beta (point, 3, 3)."""
        scratch, result = np.empty((len(segments), 7)), np.zeros((len(points), 3, 3))
        return self._call("distortion", points, segments, burgers, float(radius), scratch, result)

    def weighted_distortion(
        self, points: Floats, segments: Floats, burgers: Floats, radius: float, weights: Floats
    ) -> Floats:
        """For each segment, the sum of weights:beta over the points."""
        scratch, result = np.empty((len(segments), 7)), np.zeros(len(segments))
        rest = burgers, float(radius), scratch, weights, result
        return self._call("weighted_distortion", points, segments, *rest)

    def swept_work(
        self,
        points: Floats,
        segments: Floats,
        burgers: Floats,
        radius: float,
        moves: Floats,
        forces: Floats,
    ) -> Floats:
        """For each segment, the work of `forces` on what small `moves` of its ends displace."""
        rest = burgers, float(radius), moves, forces, np.zeros(len(segments))
        return self._call("swept_work", points, segments, *rest)

    def displacement(
        self, points: Floats, triangles: Floats, burgers: Floats, tolerance: float
    ) -> Floats:
        """b times the solid angle over 4 pi: (point, 3)."""
        rest = burgers, triangle_areas(triangles), float(tolerance), np.zeros((len(points), 3))
        return self._call("solid_angles", points, triangles, *rest)

    def _call(self, name: str, points: Floats, shapes: Floats, *rest: Any) -> Floats:
        """Call a function whose last argument is its result."""
        arguments = [len(points), points, len(shapes), shapes, *rest]
        getattr(self._library, name)(*map(_for_c, arguments))
        return rest[-1]


def _for_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return np.ascontiguousarray(argument, dtype=float).ctypes
    return (ctypes.c_int64 if isinstance(argument, int) else ctypes.c_double)(argument)
