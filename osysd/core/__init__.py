"""What every other package shares: errors, events, declarations and time."""
