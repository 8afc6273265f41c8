"""One split of one solved grid in, findings out. Knows no search and no options."""
