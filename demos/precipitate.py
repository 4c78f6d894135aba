"""An edge dislocation glides past a coherent precipitate. Eshelby's sphere gives the force."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import toupin_fenicsx as tp

mu, b, radius, misfit, height = 1.0, 0.1, 1.0, 0.01, 2.0
material = tp.Toupin(lam=1.0, mu=mu, length=0.0)

# Cells belong to the sphere by their centres. This spacing gives it the right volume to 0.1 %.
inner = np.arange(-6, 7) * radius / 5.3
outer = inner[-1] + np.cumsum(0.4 * 1.9 ** np.arange(6))
planes = np.concatenate([-outer[::-1], inner, outer])
sphere = tp.Inclusion(lambda x: np.linalg.norm(x, axis=0) < radius, eigenstrain=misfit)
along = np.concatenate([-outer[:1:-1], -np.arange(3.2, 1.2, -0.4), inner, outer])
across = np.concatenate([-outer[::-1], inner, np.arange(1.5, 3, 0.35), outer[2:]])
mesh = tp.grid_mesh(along, across, planes)
problem = tp.Problem(mesh, material, degree=2, kinematics="linear")

positions, forces = np.linspace(-2.5, 0, 6), []
for x in positions:
    edge = tp.Dislocation.straight((x, height, 0), (0, 0, 1), (b, 0, 0)).spread(0.4)
    alone = problem.replace(defects=[edge]).solve()
    together = problem.replace(defects=[edge, sphere]).solve()
    forces.append(together.force(edge)[0] - alone.force(edge)[0])

# The shear stress around the sphere, integrated along the line.
strain_inside = misfit * 5 / 9  # (3 lam + 2 mu) / (3 lam + 6 mu) of the misfit
x = np.linspace(-2.5, 0, 100)
eshelby = -8 * mu * strain_inside * radius**3 * b * x * height / (x**2 + height**2) ** 2
error = np.abs(forces - np.interp(positions, x, eshelby)).max() / eshelby.max()
print(f"The force differs from Eshelby's by {error:.1%} of its peak.")

view = together.plot("S11", slices={"z": 0}, clim=(-0.04, 0.04), show=False)
if mesh.comm.rank == 0:
    Path("results").mkdir(exist_ok=True)
    view.enable_parallel_projection()
    view.camera_position = [(0.6, 1, 200), (0.6, 1, 0), (0, 1, 0)]
    view.camera.parallel_scale = 3
    view.reset_camera_clipping_range()
    view.screenshot("results/precipitate.png")
    pyplot.figure(figsize=(5, 3.6), layout="constrained")
    pyplot.plot(positions, forces, "o", label="computed")
    pyplot.plot(x, eshelby, "k--", label="Eshelby")
    pyplot.gca().set(xlabel="position of the line, in radii", ylabel="glide force")
    pyplot.legend()
    pyplot.savefig("results/precipitate_force.png", dpi=130)
