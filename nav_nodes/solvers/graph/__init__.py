"""Factor graphs, on GTSAM."""
