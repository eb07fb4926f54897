"""Time ordering: every rule about when a reading counts, and in what order."""
