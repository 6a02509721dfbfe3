# The edges that come with the data, or else the k nearest neighbours. A simulation gets a grid.
kind: auto
k: 5
