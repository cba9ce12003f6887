"""Private: read a source, check it, and give it private column names, periods and cohorts."""
