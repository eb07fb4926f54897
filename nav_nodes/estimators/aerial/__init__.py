"""Terrain SLAM: visual odometry held to an elevation model."""
