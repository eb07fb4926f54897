"""Landmarks that have left the filter, and that return to it when they are recognised."""
