"""A history, reconciled period by period."""
