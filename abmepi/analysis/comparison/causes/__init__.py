"""Why an ensemble's mean departs from its ODE."""
