"""Fixes on a reference map, from any camera."""
