"""Written times to positions on a regular axis."""
