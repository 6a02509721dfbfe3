# Simulations only: a connected random graph.
kind: erdos_renyi
edge_probability: 0.1
