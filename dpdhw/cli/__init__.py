"""Argument handling for the dpdhw command."""
