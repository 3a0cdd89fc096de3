"""Reports of the monitor, and of a span of the store."""
