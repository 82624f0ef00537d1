"""Stochastic simulation, with a folder for each algorithm.

An engine implements `interface.Engine` with one or more of those, and is listed in `runs.registry`. They are in
`agents_engine`, `counts_engine` and `leap.engine`. The one that steps a Mesa model is `runs.mesa_engine`.
"""
