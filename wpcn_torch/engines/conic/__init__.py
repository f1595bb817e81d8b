"""The reference engine: the conditions in CVXPY, solved by Clarabel."""
