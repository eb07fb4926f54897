"""A spacecraft that surveys a spinning asteroid or comet, and descends to it."""
