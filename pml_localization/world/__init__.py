"""Reads the walls and stations of an SDF world."""
