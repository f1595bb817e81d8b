"""Compilation and its cache, workers, progress, interrupts and errors."""
