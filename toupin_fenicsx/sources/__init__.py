"""What each defect adds to the potential, and the force on it.

A force is minus the potential's derivative by the defect's position. At equilibrium the potential
is stationary in the state, so only the defect's own terms are differentiated.
"""
