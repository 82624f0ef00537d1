"""Maximum likelihood: the predictor, the likelihood, the optimiser, profile intervals and Metropolis sampling."""
