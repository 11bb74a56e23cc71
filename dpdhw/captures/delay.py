"""Moved to `dpdhw.reference.delay`."""

from dpdhw.reference.delay import estimate_delay, overlap

__all__ = ["estimate_delay", "overlap"]
