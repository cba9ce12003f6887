"""Private: what the four steps of a fit hand to each other. It holds no rule and no loop."""
