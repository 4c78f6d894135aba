"""An edge dislocation in the unit cube: its energy, its displacement and its stress."""

from straight_line import compare_stresses, compare_with_volterra
from study import Study

import toupin_fenicsx as tp

study = Study(__file__, __doc__, main_job={"action": "store_true", "help": "one solve only"})

edge = tp.Dislocation.straight(
    point=(0.5, 0.5, 0.5), direction=(0, 0, 1), burgers=(0.01, 0, 0), cut=(0, 1, 0)
)
material = tp.Toupin(lam=1.0, mu=1.0, length=0.1)
mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), around=[edge], size=study.choose(0.02, quick=0.06))
problem = tp.Problem(mesh, material, defects=[edge], conditions=[tp.Displacement("y_min", 0.0)])
solution = problem.solve()
study.say(solution)
solution.plot("P11", warp=20, edges=True, screenshot=study.path("main_job.png"))
study.say("picture:", study.path("main_job.png"))

if not study.flags.main_job:
    compare_with_volterra(study, axis=0)
    lines = {
        "stress": ((0.53, 0.52, 0.5), (1, 0.52, 0.5)),
        "stress_across_cut": ((0.3, 0.52, 0.5), (0.7, 0.52, 0.5)),
    }
    compare_stresses(study, axis=0, name="P11", lines=lines)
