"""Ranges from a pair of cameras, and crater rims from those."""
