"""The ways in which a user may name a part of the mesh."""

from collections.abc import Callable

from dolfinx.mesh import MeshTags

from ..utils.arrays import Bools, Floats

type Marker = Callable[[Floats], Bools]
type Where = str | tuple[str, str] | tuple[MeshTags, int] | Marker
