"""Shed load and move units until an island can run."""
