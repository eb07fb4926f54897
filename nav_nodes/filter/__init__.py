"""The error-state filter that every vehicle with a motion model shares. docs/filter.md has the derivation."""
