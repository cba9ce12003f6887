"""Private: the public objects. They orchestrate, and compute nothing."""
