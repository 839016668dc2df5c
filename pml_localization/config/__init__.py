"""Settings: declared once, then read from files or ROS parameters."""
