"""Reads walls and stations from SDF worlds, and floor plans from Nav2's maps."""
