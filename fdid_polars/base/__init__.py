"""Private: errors, notices, plain records and helpers that every other part may use."""
