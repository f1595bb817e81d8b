"""A primal-dual interior-point method for complex semidefinite programmes with a few concave rows. It knows no radio.

Read `program.py` for the problem, `interior.py` for the loop and `newton.py` for a step. `arrow.py` factors the Newton
matrix, or `tangent.py` and `conjugate.py` solve it iteratively. `rebase.py` keeps ill-conditioned blocks accurate.
"""
