"""Gillespie's direct method with membership lists, so that every event happens to a particular person."""
