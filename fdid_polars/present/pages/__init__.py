"""HTML pages that work offline: a chart, the report and the explorer."""
