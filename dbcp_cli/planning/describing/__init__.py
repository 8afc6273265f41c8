"""The chosen labels as a Plan, with every figure and reason."""
