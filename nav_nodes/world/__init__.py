"""The body, the Sun, and maps of the ground."""
