"""Text, YAML and tables as people save them, and writing that loses nothing."""
