"""Brings a user's own data in: `check` and `import`."""
