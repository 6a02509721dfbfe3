"""File formats and in-memory containers to tables: one module for each."""
