"""What the controller knows: the robot's own motion, its mass model, the target and the load."""
