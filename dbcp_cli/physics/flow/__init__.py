"""Solve a network: its AC and DC power flows, and who supplies the mismatch."""
