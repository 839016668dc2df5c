"""The messages, geometry and limits that every other folder uses."""
