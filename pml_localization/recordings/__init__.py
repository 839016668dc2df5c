"""Files that hold a drive or its result: ROS 2 bags and pose files."""
