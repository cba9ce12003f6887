"""Builds the manual: hooks for MkDocs, and the runner of the tutorials."""
