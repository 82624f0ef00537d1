"""A system's mean-field ODEs: their solution through interventions, their Jacobian, and linear noise."""
