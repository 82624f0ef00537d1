"""An ensemble against its ODE: the verdict, the spread, the causes of a gap, and the report."""
