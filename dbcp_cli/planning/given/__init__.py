"""A scheme that the user gives: typed branches, a switching list, or a stored plan."""
