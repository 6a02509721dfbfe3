# Simulations only: one hub.
kind: star
