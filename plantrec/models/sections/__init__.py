"""The tables of a case file, as pydantic models. `plant` holds the whole file."""
