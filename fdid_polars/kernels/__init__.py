"""Private: the hot loops. Each stands in for one step of ``lazy``, and knows no rule of design."""
