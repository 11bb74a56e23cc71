"""The delivered testbench on the xc7 netlist: `make gates`."""
