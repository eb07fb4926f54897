"""Starts an inertial filter from its first frames, where the velocity, the biases and the depths are all unknown."""
