"""The audit and the dual bounds. Nothing here imports a solver."""
