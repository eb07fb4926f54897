"""Measurement types, and the conditioning of raw sensor output."""
