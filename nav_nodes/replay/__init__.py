"""Plays a bag through a mission, into a run folder."""
