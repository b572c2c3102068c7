"""What watches a fit: for a change of the robot, for a misfit, and for its cause."""
