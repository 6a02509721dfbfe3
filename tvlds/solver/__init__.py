"""Statistics in, coefficients and certificate out."""
