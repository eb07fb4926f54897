"""A helicopter over Mars."""
