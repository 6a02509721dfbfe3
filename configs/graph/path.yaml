# Simulations only: a chain.
kind: path
