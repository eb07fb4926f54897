"""Bags in, run folders out, and the replay loop between them."""
