"""Absolute fixes from correlating a frame with the shaded elevation model."""
