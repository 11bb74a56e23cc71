"""Frozen, validated descriptions that every other layer reads."""
