"""Studies and verdicts in plain words."""
