"""Private: estimates made elsewhere, from arrays, tables and fitted models."""
