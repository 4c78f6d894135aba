"""An independent solver for periodic cells: Fourier series, with no mesh and no images.

It shares nothing with the package. NumPy and SciPy only. Tensor indices come first in every field.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy import fft
from scipy.special import kn

EYE = np.eye(3)


def isotropic(lam, mu):
    pair = np.einsum("ik,jl->ijkl", EYE, EYE)
    return lam * np.einsum("ij,kl->ijkl", EYE, EYE) + mu * (pair + pair.swapaxes(2, 3))


def cubic(c11, c12, c44, axes=EYE):
    """Rows of `axes` are the crystal directions along X1, X2, X3."""
    c = isotropic(c12, c44)
    for i in range(3):
        c[i, i, i, i] = c11
    r = np.array(axes, float)
    r /= np.linalg.norm(r, axis=1, keepdims=True)
    return np.einsum("ia,jb,kc,ld,abcd->ijkl", r, r, r, r, c)


def mul(a, b):
    return np.einsum("ij...,jk...->ik...", a, b)


def tr(a):
    return a.swapaxes(0, 1)


def with_gradient(g):
    """The sixth-order tensor of E_,K : g : E_,K."""
    return np.einsum("ijlm,kn->ijklmn", g, EYE)


def cubic_third(c111, c112, c123, c144, c166, c456):
    """Brugger's third-order constants as a tensor."""
    voigt, pairs = np.zeros((6, 6, 6)), np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    for i, j, k in permutations(range(3)):
        entries = {
            (i, i, i): c111,
            (i, i, j): c112,
            (i, j, k): c123,
            (i, 3 + i, 3 + i): c144,
            (i, 3 + j, 3 + j): c166,
            (3, 4, 5): c456,
        }
        for index, value in entries.items():
            for order in permutations(index):
                voigt[order] = value
    return voigt[np.ix_(*[pairs.ravel()] * 3)].reshape([3] * 6)


def quadratic(c):
    """E -> (W, S) of St Venant and Kirchhoff."""

    def law(e):
        s = np.tensordot(c, e)
        return (s * e).sum((0, 1)) / 2, s

    return law


def anharmonic(c, third):
    """E -> (W, S) of W = m:C:m / 2, which has the given third-order constants."""
    shift = np.einsum("ijkn,lm->ijklmn", c, EYE)
    shift = sum(
        shift.transpose([2 * p + q for p in order for q in (0, 1)])
        for order in permutations(range(3))
    )
    for pair in (0, 2, 4):
        shift = (shift + shift.swapaxes(pair, pair + 1)) / 2
    q = np.tensordot(np.linalg.pinv(c.reshape(9, 9), 1e-10).reshape([3] * 4), third + shift) / 6

    def law(e):
        one = EYE.reshape(3, 3, *[1] * (e.ndim - 2))
        a = inverse(one + e)
        qh = np.tensordot(q, one - a)
        m = one - a + np.einsum("ijkl...,kl...->ij...", qh, one - a)
        s = np.tensordot(c, m)
        return (s * m).sum((0, 1)) / 2, mul(
            a, mul(s + 2 * np.einsum("ij...,ijkl...->kl...", s, qh), a)
        )

    return law


def inverse(a):
    cofactors = np.array([np.cross(a[i - 2], a[i - 1], axis=0) for i in range(3)])
    return tr(cofactors) / (cofactors[0] * a[0]).sum(0)


@dataclass
class Cell:
    """`free`: the cell's shape follows the dead mean `stress`.

    Otherwise its mean gradient is `strain`.
    """

    vectors: object
    shape: tuple
    stiffness: object
    gradient: object = None
    law: object = None
    finite: bool = True
    free: bool = False
    stress: object = 0.0
    strain: object = 0.0

    def __post_init__(self):
        self.vectors = np.array(self.vectors, float)
        self.volume, self.count = abs(np.linalg.det(self.vectors)), np.prod(self.shape)
        assert all(n % 2 for n in self.shape), "odd counts have no Nyquist mode"
        n = [fft.fftfreq(m, 1 / m) for m in self.shape[:2]] + [
            fft.rfftfreq(self.shape[2], 1 / self.shape[2])
        ]
        self.k = (
            2
            * np.pi
            * np.tensordot(np.linalg.inv(self.vectors), np.array(np.meshgrid(*n, indexing="ij")), 1)
        )
        self.k2 = (self.k**2).sum(0)
        self.law = self.law or quadratic(self.stiffness)
        self.beta, self.dipoles = np.zeros((2, 3, 3, *self.shape))
        self.stress, self.strain = (np.zeros((3, 3)) + a for a in (self.stress, self.strain))

    def forward(self, a):
        return fft.rfftn(a, axes=(-3, -2, -1), norm="forward")

    def back(self, a):
        return fft.irfftn(a, self.shape, axes=(-3, -2, -1), norm="forward")

    def grad(self, a):
        return self.back(1j * self.forward(a)[..., None, :, :, :] * self.k)

    def div(self, a):
        return self.back((1j * self.forward(a) * self.k).sum(-4))

    def phase(self, x):
        return np.exp(-1j * np.tensordot(x, self.k, 1))

    def lines(self, segments, radius, mean):
        """(start, end, b) that close on themselves or on a period; `mean` is the average of
        beta."""
        ka = np.maximum(np.sqrt(self.k2) * radius, 1e-8)
        spread = ka**2 * kn(2, ka) / 2 / np.where(self.k2, self.k2, np.inf) / self.volume
        spectrum = 0
        for p, q, b in segments:
            p, q = np.array(p, float), np.array(q, float)
            along = self.phase((p + q) / 2) * np.sinc(np.tensordot(q - p, self.k, 1) / (2 * np.pi))
            h = 1j * np.cross(self.k, q - p, axisa=0, axisc=0) * along * spread
            spectrum = spectrum + np.multiply.outer(np.array(b, float), h)
        self.beta += self.back(spectrum) + np.reshape(mean, (3, 3, 1, 1, 1))

    def loop(self, vertices, burgers, radius):
        v = np.array(vertices, float)
        area = np.cross(v, np.roll(v, -1, 0)).sum(0) / 2
        segments = [(p, q, burgers) for p, q in zip(v, np.roll(v, -1, 0), strict=True)]
        self.lines(segments, radius, np.outer(burgers, area) / self.volume)

    def gaussian(self, position, radius):
        return (
            self.phase(np.array(position, float)) * np.exp(-self.k2 * radius**2 / 2) / self.volume
        )

    def point(self, position, dipole, radius):
        self.dipoles += np.multiply.outer(
            np.array(dipole, float), self.back(self.gaussian(position, radius))
        )

    def _state(self, h):
        """The energy densities, dW/dH and dW/dE."""
        one = EYE.reshape(3, 3, 1, 1, 1)
        if self.finite:
            a, volume = self._lattice
            fe = mul(one + h, a)
            e = (mul(tr(fe), fe) - one) / 2
        else:
            a, volume, e = None, 1.0, (h + self.beta + tr(h + self.beta)) / 2
        w, s = self.law(e)
        w, more, whole = w * volume, 0 * w, s * volume
        if self.gradient is not None:
            de = self.grad(e)
            de = np.einsum("ijk...,kl...->ijl...", de, a) if self.finite else de
            t = np.tensordot(self.gradient, de, 3) * volume
            more = (t * de).sum((0, 1, 2)) / 2
            whole = whole - self.div(np.einsum("ijl...,kl...->ijk...", t, a) if self.finite else t)
        return w, more, mul(mul(fe, whole), tr(a)) if self.finite else whole, s, e

    def potential(self, x):
        mean = x[:9].reshape(3, 3) + self.strain
        h = self.grad(x[9:].reshape(3, *self.shape)) + mean[..., None, None, None]
        w, more, p, self.s, self.e = self._state(h)
        self.strain_energy, self.gradient_energy = (self.volume * a.mean() for a in (w, more))
        self.work = self.volume * (
            (self.dipoles * h).sum((0, 1)).mean() + (self.stress * mean).sum()
        )
        p = p - self.dipoles
        self.mean_gradient, self.mean_stress = mean, p.mean((2, 3, 4))
        force = np.concatenate(
            [(self.mean_stress - self.stress).ravel(), -self.div(p).ravel() / self.count]
        )
        return self.strain_energy + self.gradient_energy - self.work, self.volume * force

    def _preconditioner(self):
        k = self.k
        acoustic = np.einsum("ijkl,j...,l...->ik...", self.stiffness, k, k, optimize=True)
        if self.gradient is not None:
            kk = k[:, None] * k
            acoustic = acoustic + np.einsum(
                "ilmn...,mn...->il...", np.tensordot(self.gradient, kk, ((1, 2), (0, 1))), kk
            )
        acoustic[..., 0, 0, 0] = EYE
        compliance = inverse(acoustic)
        compliance[..., 0, 0, 0] = 0
        of_mean = self.free * np.linalg.pinv(self.stiffness.reshape(9, 9), 1e-10)

        def apply(r):
            v = self.back((compliance * self.forward(r[9:].reshape(3, *self.shape))).sum(1))
            return np.concatenate([of_mean @ r[:9], self.count * v.ravel()]) / self.volume

        return apply

    def solve(self, rtol=1e-7, limit=200):
        """Preconditioned L-BFGS. A free cell is stretched but not turned."""
        plastic = EYE.reshape(3, 3, 1, 1, 1) - self.beta
        self._lattice = inverse(plastic), np.linalg.det(np.moveaxis(plastic, (0, 1), (-2, -1)))
        precondition, x, pairs = self._preconditioner(), np.zeros(9 + 3 * self.count), []
        value, r = self.potential(x)
        scale = max(r @ precondition(r), abs(value))
        for _ in range(limit):
            if r @ precondition(r) < rtol**2 * scale:
                return self
            q, alphas = r.copy(), []
            for s, y in reversed(pairs):
                alphas.append(s @ q / (s @ y))
                q -= alphas[-1] * y
            q = precondition(q)
            for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
                q += (alpha - y @ q / (s @ y)) * s
            for step in 0.5 ** np.arange(20):
                new, rn = self.potential(x - step * q)
                if new < value + 1e-11 * scale:
                    break
            if q @ (r - rn) > 0:
                pairs = [*pairs[-14:], (-step * q, rn - r)]
            x, value, r = x - step * q, new, rn
        raise RuntimeError("no convergence")

    def at(self, field, x):
        """A field's Fourier series at one point."""
        twice = np.where(np.arange(self.k.shape[-1]), 2, 1)
        return (
            (self.forward(field) * self.phase(-np.array(x, float)) * twice).sum((-3, -2, -1)).real
        )


def unbounded_energy(dipole, stiffness, radius, n=48):
    """What a Gaussian dipole stores in an endless classical linear body."""
    z, w = np.polynomial.legendre.leggauss(n)
    total = 0.0
    for (c, weight), phi in product(zip(z, w, strict=True), np.pi * np.arange(2 * n) / n):
        k = np.array([np.sqrt(1 - c * c) * np.cos(phi), np.sqrt(1 - c * c) * np.sin(phi), c])
        f = np.asarray(dipole) @ k
        total += (
            weight / (4 * n) * f @ np.linalg.solve(np.einsum("ijkl,j,l->ik", stiffness, k, k), f)
        )
    return total / (16 * np.pi**1.5 * radius**3)
