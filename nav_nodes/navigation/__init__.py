"""What every estimator starts from and gives: the state, the estimate and the status."""
