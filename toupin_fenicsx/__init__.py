"""Elastic fields and energies of crystal defects in Toupin's strain-gradient elasticity.

The names in `__all__` are the public interface. The modules behind them may change.
"""

# MPI must be loaded before DOLFINx and PETSc, which bind to it.
from mpi4py import MPI as _MPI  # noqa: F401

# isort: split
from . import analytic
from .crystals.crystal import Crystal, crystal
from .errors import ConvergenceError, ResolutionWarning
from .meshes.box import box_mesh, cell_mesh, grid_mesh
from .meshes.files import read_mesh
from .model.conditions import (
    BodyForce,
    Displacement,
    LineForce,
    MeanStrain,
    MeanStress,
    Moment,
    Slope,
    Symmetry,
    Traction,
)
from .model.dipoles import DipoleSurface, PointDefect
from .model.dislocations import Dislocation
from .model.faults import StackingFault
from .model.gradient_moduli import GradientModuli
from .model.inclusions import Inclusion
from .model.materials import Helmholtz, Material, Mindlin, Toupin
from .model.network import Cell, Network
from .model.stiffness import Stiffness
from .motion.mobility import Mobility
from .problem import Problem
from .readers.dislocations import read_dislocations
from .solution import Solution
from .storage.loading import load

__version__ = "0.1.0"

__all__ = [
    "BodyForce",
    "Cell",
    "ConvergenceError",
    "Crystal",
    "DipoleSurface",
    "Dislocation",
    "Displacement",
    "GradientModuli",
    "Helmholtz",
    "Inclusion",
    "LineForce",
    "Material",
    "MeanStrain",
    "MeanStress",
    "Mindlin",
    "Mobility",
    "Moment",
    "Network",
    "PointDefect",
    "Problem",
    "ResolutionWarning",
    "Slope",
    "Solution",
    "StackingFault",
    "Stiffness",
    "Symmetry",
    "Toupin",
    "Traction",
    "analytic",
    "box_mesh",
    "cell_mesh",
    "crystal",
    "grid_mesh",
    "load",
    "read_dislocations",
    "read_mesh",
]
