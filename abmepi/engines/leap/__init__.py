"""Tau-leaping: approximate runs that take many events in one step."""
