"""Private: steps 2 and 4 as polars plans. The lazy engine and the public steps both run these."""
