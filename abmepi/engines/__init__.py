"""The stochastic engines. Each implements `interface.Engine`, and is listed in `runs.registry`."""
