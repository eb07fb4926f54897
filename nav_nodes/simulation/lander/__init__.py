"""A lander over the ice of Europa."""
