"""The ROS 2 nodes. They convert, delegate and publish, and hold no planning logic."""
