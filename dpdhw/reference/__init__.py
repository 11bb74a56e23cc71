"""Floating point: the algorithms, amplifier models, signals and metrics."""
