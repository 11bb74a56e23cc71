"""The mutation check: `python -m sim.mutation`. sim/README.md has the method and the result."""
