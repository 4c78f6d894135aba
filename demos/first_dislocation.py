import toupin_fenicsx as tp

edge = tp.Dislocation.straight(
    point=(0.5, 0.5, 0.5), direction=(0, 0, 1), burgers=(0.01, 0, 0), cut=(0, 1, 0)
)
material = tp.Toupin(lam=1.0, mu=1.0, length=0.1)
mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), around=[edge])
problem = tp.Problem(mesh, material, defects=[edge], conditions=[tp.Displacement("y_min", 0.0)])
solution = problem.solve(tolerance=3e-4)
if mesh.comm.rank == 0:
    print(f"The stored energy is {solution.energy.total:.4e}.")
solution.plot("P11", warp=20, screenshot="results/first_dislocation.png")
