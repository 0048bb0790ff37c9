"""What odometry, transforms, scans and clouds say. It needs no ROS, so the node and `replay` share it.

A message is any object with the fields of its ROS type, as both rclpy and rosbags make them.
"""
