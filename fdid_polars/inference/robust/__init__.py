"""Rambachan and Roth's (2023) intervals, under a bound on how parallel trends can fail."""
