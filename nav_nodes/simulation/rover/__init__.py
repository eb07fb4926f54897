"""A rover with a lamp, in lunar darkness."""
