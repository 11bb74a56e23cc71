"""The tables of beams: which bank sends a beam, and which gain undoes it in the feedback."""
