"""A result as text, JSON, HTML or Excel. No numerics."""
