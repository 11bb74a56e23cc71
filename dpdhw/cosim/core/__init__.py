"""The cocotb bench of the whole core, which `dpdhw cosim` runs."""
