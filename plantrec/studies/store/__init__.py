"""The record: raw and reconciled values, tests and alarms, in SQLite or PostgreSQL. docs/store.md has the
schema."""
