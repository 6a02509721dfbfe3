"""Readers, simulation, splits and transforms."""
