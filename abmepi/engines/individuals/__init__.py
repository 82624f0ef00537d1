"""The kernel for people who differ, or who are followed one by one. Each event's person is picked as it happens."""
