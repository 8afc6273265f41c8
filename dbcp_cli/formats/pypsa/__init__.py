"""PyPSA networks, through pypsa itself."""
