"""The judge that asks what each island must shed and move to run."""
