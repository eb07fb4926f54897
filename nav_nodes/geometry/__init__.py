"""Poses, camera models and the static frame tree."""
