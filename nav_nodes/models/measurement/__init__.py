"""Measurement models: each predicts a reading from a state."""
