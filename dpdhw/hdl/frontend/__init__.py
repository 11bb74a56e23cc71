"""The stages in front of the predistorter. README.md beside this file says how they work."""
