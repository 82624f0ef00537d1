"""Exact simulation of individuals: general sojourn times, traits, infectors and the event log.

Each event's people are picked as it happens, since who they are can change the rates.
"""
