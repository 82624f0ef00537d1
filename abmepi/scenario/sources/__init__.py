"""Scenario keys that come from files or mobility models. `expanding.expand` turns them into inline keys."""
