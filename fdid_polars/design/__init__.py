"""Private: step 1 of a fit. Who is compared with whom, stated once for every engine."""
