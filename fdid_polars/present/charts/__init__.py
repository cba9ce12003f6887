"""Private: tidy frames to Vega-Lite. Field names are fixed; users' text appears only as text."""
