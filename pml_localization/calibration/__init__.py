"""Learns each channel's phase and gain from bursts whose stations lie in known directions."""
