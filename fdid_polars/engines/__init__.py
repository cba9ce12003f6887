"""Private: the two ways to run a fit's passes, and the studies of one call."""
