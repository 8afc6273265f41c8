"""Propose a scheme. The search may guess and sample, as no verdict is taken from it."""
