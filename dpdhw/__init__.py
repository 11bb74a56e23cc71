"""Digital predistortion hardware for massive-MIMO transmitters."""

__version__ = "0.1.0"
