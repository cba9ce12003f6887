"""Private: wording, tables, charts and pages. Nothing here computes a statistic."""
