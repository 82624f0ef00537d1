"""The peak, final size, deaths and arrival times of runs and of ODE solutions."""
