"""A powered descent from kilometres up to a round, turning body, with maps."""
