"""Private: the hot loops. They take opaque groups, tables and formulas, and know no rule."""
