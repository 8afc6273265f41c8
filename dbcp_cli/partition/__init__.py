"""Weighted graph in, labels out. Knows nothing of megawatts, files or terminals."""
