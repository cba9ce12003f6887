"""Private: the hot loops in numpy. They take opaque groups, tables and formulas, and know no rule."""
