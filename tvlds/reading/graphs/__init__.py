"""Coordinates, edge lists, matrices and areas to the graph."""
