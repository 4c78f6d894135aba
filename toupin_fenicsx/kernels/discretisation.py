"""Which kernels evaluate the integrals over a mesh."""

from ..geometry.space import Space
from .ffcx import FFCxIntegral
from .functional import Functional, Integral
from .tuned import TunedIntegral


class AnyMesh:
    name = "FFCx"

    def __init__(self, space: Space) -> None:
        self.space = space

    def integral(self, functional: Functional) -> Integral:
        measures = {kind: self.space.measure(kind) for kind in functional.densities}
        return FFCxIntegral(self.space, functional, measures)


class TunedGrid(AnyMesh):
    name = "tuned"

    def integral(self, functional: Functional) -> Integral:
        return TunedIntegral(self.space, functional)


def discretisation(space: Space, kernels: str, highest_degree: int) -> AnyMesh:
    """The tuned kernels have too few points for a field of a higher degree than the space's."""
    tuned = kernels == "auto" and space.grid is not None and highest_degree <= space.degree
    return TunedGrid(space) if tuned else AnyMesh(space)
