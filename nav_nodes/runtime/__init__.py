"""What surrounds a stage, in a node and in a replay alike."""
