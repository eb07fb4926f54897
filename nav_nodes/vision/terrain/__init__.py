"""Absolute fixes from correlating a frame with a shaded elevation model or an orthoimage."""
