"""Private: from blocks of units to the record of a study, wherever the blocks come from."""
