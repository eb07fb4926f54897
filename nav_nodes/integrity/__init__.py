"""Whether an estimate may be believed: the monitor round every estimator, and the cross-checks of its sensors."""
