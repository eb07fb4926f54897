"""One short composition of models and solvers for each estimating node."""
