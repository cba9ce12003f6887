"""Private: splines, critical values, reference bands and verdicts. Nothing here grows with n."""
