"""What every other package shares: errors, size limits, files, CSV output, wording and array types."""
