"""Gillespie's direct method on counts, with thinning for time-varying rates and for contacts between strata."""
