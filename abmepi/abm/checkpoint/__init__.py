"""Writing a Mesa model's state to a file, and reading it back. The file holds no code."""
