# From the straight arm with which Gazebo starts, to one that is ready for a capture.
format_version: 1
joints: [joint1, joint2, joint3, joint4, joint5, joint6]
knots: [0.0, 10.0]
points:
- [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
- [0.0, -1.1, 2.3, 0.0, -1.7, 0.0]
