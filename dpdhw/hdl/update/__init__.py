"""The RPEM update core: one statically scheduled engine for every method."""
