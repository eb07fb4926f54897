"""Stereo visual odometry."""
