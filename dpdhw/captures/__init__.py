"""Reading and aligning recordings of amplifiers."""
