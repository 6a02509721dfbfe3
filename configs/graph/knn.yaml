# Each node joined to its k nearest neighbours.
kind: knn
k: 5
