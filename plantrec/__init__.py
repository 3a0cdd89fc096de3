"""Data validation and reconciliation for process engineers."""
