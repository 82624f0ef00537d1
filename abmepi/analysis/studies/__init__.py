"""Outcomes over many scenarios: parameter sweeps, and policy variants against a baseline."""
