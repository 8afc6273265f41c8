"""One plan, or a few, for many operating points."""
