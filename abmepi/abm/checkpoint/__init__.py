"""Checkpoints: a `ModelState` as a file, and a user's own data as part of that state. Neither holds any code."""
