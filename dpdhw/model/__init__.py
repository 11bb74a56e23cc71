"""The bit-true NumPy golden model."""
