"""The public functions and results, which join the studies to their reports."""
