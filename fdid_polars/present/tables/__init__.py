"""Publication tables: one layout, and a writer for each format."""
