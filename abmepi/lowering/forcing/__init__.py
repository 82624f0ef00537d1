"""Time-varying coefficients, and the bounds on them that thinning needs."""
