"""What `dpdhw benchmark` measures, mostly by running the other commands."""
