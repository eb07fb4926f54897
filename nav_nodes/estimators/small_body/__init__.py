"""Monocular SLAM near an asteroid: a smoother, and the particle filter of Cocaud and Kubota."""
