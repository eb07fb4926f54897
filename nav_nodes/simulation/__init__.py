"""Worlds, flights and sensor models that make recordings."""
