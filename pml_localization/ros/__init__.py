"""The nodes and their plumbing: the only place that imports rclpy."""
