"""From statistics to coefficients: the paper's estimator, its baselines, and `tune`."""
