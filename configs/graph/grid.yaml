# Simulations only: a square lattice.
kind: grid
