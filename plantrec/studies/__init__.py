"""Questions that take many reconciliations."""
