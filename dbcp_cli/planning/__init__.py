"""Grid and options in, verified Plan out."""
