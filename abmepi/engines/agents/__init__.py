"""The direct method with a membership list for each compartment, so that every event happens to a named person."""
