"""An analytic approximation of Phase II, from which the exact solve starts."""
