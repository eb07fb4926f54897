"""Keyframe bundle adjustment with loop closure."""
