"""Orbit determination from bearings to landmarks that nobody has mapped."""
