"""The filter as the lander and a helicopter with an IMU use it."""
