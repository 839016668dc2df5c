"""Simulated radio, routes and odometry with a known truth. Nothing here imports ROS."""
