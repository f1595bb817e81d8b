"""Fits of the harvester and distortion models to measured points."""
