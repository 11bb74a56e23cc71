"""Netlist counts, synthesis, place and route."""
