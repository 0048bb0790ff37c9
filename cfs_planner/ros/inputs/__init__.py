"""From messages to the controller's odometry, world and task."""
