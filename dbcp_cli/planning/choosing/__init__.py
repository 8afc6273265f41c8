"""Choose among plans, steering the search by what the judges find."""
