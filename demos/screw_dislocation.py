"""A screw dislocation in the unit cube: its displacement and its stress."""

from straight_line import compare_stresses, compare_with_volterra
from study import Study

study = Study(__file__, __doc__)
compare_with_volterra(study, axis=2)
compare_stresses(study, axis=2, name="P23", lines={"stress": ((0, 0.5, 0.5), (1, 0.5, 0.5))})
