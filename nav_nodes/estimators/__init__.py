"""State estimators: a folder per mission, and beside them what missions share."""
