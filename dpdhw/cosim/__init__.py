"""Running the emitted Verilog in a simulator."""
