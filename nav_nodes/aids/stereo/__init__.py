"""A second camera's view of the first one's landmarks."""
