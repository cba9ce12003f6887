"""Publication tables: one layout, and a writer for each format.

Great Tables (1.2) is not used: its decimal alignment does not reach its LaTeX.
"""
