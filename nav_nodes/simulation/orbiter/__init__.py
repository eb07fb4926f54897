"""A spacecraft in orbit round a spinning body."""
