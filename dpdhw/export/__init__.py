"""Verilog and the files delivered with it."""
