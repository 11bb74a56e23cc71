"""The signal that a radio sends, and the measurement of what became of it."""
