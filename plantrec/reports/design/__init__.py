"""Reports of `design` and `what-if`."""
