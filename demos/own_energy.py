"""A neo-Hookean plate with a hole is stretched, on a mesh from Gmsh. Run it on one rank."""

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


def neo_hookean(E, grad_E):
    lam, mu, length = 2.0, 1.0, 0.2
    log_J = ufl.ln(ufl.det(ufl.Identity(3) + 2 * E)) / 2
    classical = mu * (ufl.tr(E) - log_J) + lam / 2 * log_J**2
    return classical + mu * length**2 / 2 * ufl.inner(grad_E, grad_E)


conditions = [tp.Displacement("grip", 0.0), tp.Traction("end", (0.2, 0, 0))]
problem = tp.Problem(mesh, tp.Material(neo_hookean), conditions=conditions, degree=2)
solution = problem.solve()

solution.plot("cauchy11", warp=1, edges=True, screenshot="results/plate.png")

print(solution.reaction("grip"))
