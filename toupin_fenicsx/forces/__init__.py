"""Forces on defects: minus the potential's derivative by their position.

At equilibrium the potential is stationary in u, so only the defect's own terms are differentiated,
with u held fixed.
"""
