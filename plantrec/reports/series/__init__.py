"""Reports of a series."""
