"""The front end, bit for bit."""
