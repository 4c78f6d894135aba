"""Bodies whose answers are known: a bar, a beam and a hollow sphere."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from helpers import WORLD
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import toupin_fenicsx as tp

EULER = np.pi**2 / 4  # a cantilever's buckling load, in EI / L^2


def toupin(mu, length):
    """With no Poisson effect, as a user would write it."""
    return tp.Material(lambda E, G: mu * (ufl.inner(E, E) + length**2 / 2 * ufl.inner(G, G)))


def isotropic(lam, mu, *a):
    return tp.Mindlin(tp.Stiffness.isotropic(lam, mu), tp.GradientModuli.isotropic(*a))


class Bar:
    """Of unit length along X1, and clamped at 0. With lam = 0 its fields are one-dimensional."""

    def __init__(self, cells=8):
        self.mesh = tp.box_mesh((0, 0, 0), (1, 0.25, 0.25), cells=(cells, 2, 1))
        self.x = ufl.SpatialCoordinate(self.mesh)[0]

    def function(self, element, values, **options):
        function = fem.Function(fem.functionspace(self.mesh, element), **options)
        function.interpolate(values)
        return function

    def by_cell(self, left, right):
        return self.function(("DG", 0), lambda x: np.where(x[0] < 0.5, left, right))

    def by_condition(self, left, right):
        return ufl.conditional(self.x < 0.5, left, right)

    def by_level_set(self, left, right):
        return ufl.conditional(self.function(("P", 1), lambda x: x[0]) < 0.5, left, right)

    def by_sign(self, left, right):
        return (left + right + (right - left) * ufl.sign(self.x - 0.5)) / 2

    def problem(self, material, *conditions, defects=(), kinematics="linear", **options):
        held = [tp.Displacement("x_min", 0.0), *conditions]
        return tp.Problem(
            self.mesh, material, defects, conditions=held, kinematics=kinematics, **options
        )

    def pulled(self, material, defects=(), traction=1.0, **options):
        pull = tp.Traction("x_max", (traction, 0, 0))
        return self.problem(material, pull, defects=defects, **options).solve()

    def tip(self, solution):
        return solution.sample("u1", (1, 0.1, 0.1))

    def stresses(self, solution):
        return solution.sample("S11", [(0.49, 0.1, 0.1), (0.51, 0.1, 0.1)])


class Beam:
    """A cantilever of unit length, twice as wide as thick. Loads are in units of EI / L^2."""

    def __init__(self, aspect):
        self.thickness = 1 / aspect
        self.mesh = tp.box_mesh((0, 0, 0), (1, 1 / aspect, 2 / aspect), cells=(16, 1, 1))
        self.material = tp.Toupin(0.0, 1.0, self.thickness / 4)
        self.unit = self.thickness**2 * (1 / 6 + 1 / 16)

    def loads(self, across, along):
        tip = tp.Traction("x_max", (-along * self.unit, across * self.unit, 0))
        return [tp.Displacement("x_min", 0.0), tip]

    def problem(self, across, along=0.0, **options):
        return tp.Problem(self.mesh, self.material, conditions=self.loads(across, along), **options)

    def deflection(self, solution):
        return solution.sample("u2", (1, self.thickness / 2, self.thickness))


def elastica(across, along=0.0):
    """The tip's deflection, by shooting from the tip for the angle that leaves the root level."""

    def root(tip_angle):
        def rates(_, y):
            return y[1], -across * np.cos(y[0]) - along * np.sin(y[0]), np.sin(y[0])

        return solve_ivp(rates, (1, 0), (tip_angle, 0, 0), rtol=1e-10, atol=1e-12).y[:, -1]

    return -root(brentq(lambda angle: root(angle)[0], 1e-3, 3.0))[2]


def hollow_sphere(material, degree):
    """An octant of 1 < r < 2 under unit inner pressure, in 336 curved tetrahedra."""
    block = dolfinx_mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (2, 2, 2)], [4] * 3)
    space = fem.functionspace(block, ("Lagrange", 2))
    x, cells = space.tabulate_dof_coordinates(), space.dofmap.list
    used, cells = np.unique(cells[x[cells].mean(axis=1).max(axis=1) > 1], return_inverse=True)
    x = x[used] * (2 ** (x[used].max(axis=1) - 1) / np.linalg.norm(x[used], axis=1))[:, None]
    mine = slice(None if WORLD.rank == 0 else 0)
    mesh = dolfinx_mesh.create_mesh(
        WORLD,
        cells.reshape(-1, 10)[mine],
        basix.ufl.element("Lagrange", "tetrahedron", 2, shape=(3,)),
        x[mine],
        dolfinx_mesh.create_cell_partitioner(dolfinx_mesh.GhostMode.shared_facet, 2),
    )
    conditions = [tp.Symmetry(f"{axis}_min") for axis in "xyz"]
    conditions.append(tp.Traction(lambda x: (x**2).sum(axis=0) < 1.001, -ufl.FacetNormal(mesh)))
    return tp.Problem(
        mesh, material, conditions=conditions, degree=degree, kinematics="linear"
    ).solve()


def radial_energy(lam, mu, a):
    """That octant's energy, by Ritz's method with polynomials of r."""
    s, weights = np.polynomial.legendre.leggauss(60)
    r, polynomials = 1.5 + s / 2, [np.polynomial.Legendre.basis(n, (1, 2)) for n in range(20)]
    u, slope, bend = (np.array([p.deriv(k)(r) for p in polynomials]) for k in range(3))
    hoop = (slope - u / r) / r
    parts = [(lam, slope + 2 * u / r), (2 * mu, slope), (4 * mu, u / r)]
    parts += [(2 * sum(a[:3]), bend + 2 * hoop), (2 * sum(a[3:]), bend), (12 * sum(a[3:]), hoop)]
    matrix = sum(modulus * (part * r**2 * weights / 2) @ part.T for modulus, part in parts)
    inner = np.array([p(1.0) for p in polynomials])
    return np.pi / 4 * inner @ np.linalg.solve(matrix, inner)
