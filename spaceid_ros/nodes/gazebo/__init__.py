"""Small nodes that stand between Gazebo's stock systems and the controller, as a robot's drivers would."""
