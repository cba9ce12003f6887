"""Private: run the estimate on the lazy plan, in blocks of whole units, or on a cluster."""
