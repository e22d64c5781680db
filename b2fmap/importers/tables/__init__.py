"""Named columns, from CSV, CAN, MDF or ROS, and how they become fixes, motion and lanes."""
