"""Slopes and offsets of sensors, and parameters of the model, from a history (Han et al.)."""
