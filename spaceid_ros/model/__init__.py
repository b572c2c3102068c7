"""The robot, its inertial parameters and its momentum."""
