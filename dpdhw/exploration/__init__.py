"""Choosing terms, structure and word lengths from data."""
