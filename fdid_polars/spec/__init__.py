"""Private: what the user asked for."""
