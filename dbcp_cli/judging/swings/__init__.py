"""The judge that simulates a split."""
