"""Elevation models and their shading."""
