"""Runs the controller in the shadow of a recorded robot. It needs no ROS."""
