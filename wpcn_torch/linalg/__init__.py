"""Small complex matrices, and searches along one number."""
