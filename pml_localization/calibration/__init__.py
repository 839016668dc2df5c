"""Learns each channel's phase and gain from a drive, and checks the installation. Start reading in `procedure`."""
