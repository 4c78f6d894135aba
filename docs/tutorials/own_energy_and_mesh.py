# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Your own energy on your own mesh
#
# A plate with a hole is stretched. Gmsh makes the mesh, and names the faces that we will need.

# %%
from pathlib import Path

import gmsh
import ufl

import toupin_fenicsx as tp

Path("results").mkdir(exist_ok=True)
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
shapes = gmsh.model.occ
plate, hole = shapes.addBox(-2, -1, 0, 4, 2, 0.4), shapes.addCylinder(0, 0, -1, 0, 0, 2, 0.5)
shapes.cut([(3, plate)], [(3, hole)])
shapes.synchronize()
gmsh.model.addPhysicalGroup(3, [plate], name="plate")
for name, x in (("grip", -2), ("end", 2)):
    ((_, face),) = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -2, -1, x + 0.1, 2, 1, dim=2)
    gmsh.model.addPhysicalGroup(2, [face], name=name)
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 20)
gmsh.model.mesh.generate(3)
gmsh.write("results/plate.msh")
gmsh.finalize()

mesh = tp.read_mesh("results/plate.msh")
list(mesh.groups)

# %% [markdown]
# An energy is a function of the Green-Lagrange strain and its gradient that returns a UFL scalar.
# This one is neo-Hookean, plus Toupin's gradient term. Stresses, facet terms and the penalty all
# follow from it.


# %%
def neo_hookean(E, grad_E):
    lam, mu, length = 2.0, 1.0, 0.2
    log_J = ufl.ln(ufl.det(ufl.Identity(3) + 2 * E)) / 2
    classical = mu * (ufl.tr(E) - log_J) + lam / 2 * log_J**2
    return classical + mu * length**2 / 2 * ufl.inner(grad_E, grad_E)


conditions = [tp.Displacement("grip", 0.0), tp.Traction("end", (0.2, 0, 0))]
problem = tp.Problem(mesh, tp.Material(neo_hookean), conditions=conditions, degree=2)
solution = problem.solve()
solution

# %%
view = solution.plot("cauchy11", warp=1, edges=True)

# %% [markdown]
# The grip carries the whole load, and the stress is concentrated beside the hole.

# %%
print(solution.reaction("grip"))
ax = solution.plot_line("cauchy11", (0, 0.51, 0.2), (0, 1, 0.2))
