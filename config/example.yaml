# Settings for the estimator node and the `spaceid` command. These suit the demo's robot; copy and edit them.
# Units are SI. A sensor without a topic is not used. Relative topics follow the node's namespace.
# Noise is one standard deviation per sample and axis. Where it is left out, the message's covariance is used,
# and failing that it is estimated.
/**:
  ros__parameters:
    identify: [target]            # links whose ten parameters are unknown; the URDF's values are the first guess
    initial_momentum: unknown     # or `zero`, if the robot is known to start without spin
    # base_link: base             # the link that floats; default: the URDF's root

    imu:                          # sensor_msgs/Imu; header.frame_id names its link
      topic: imu
      noise: 2.0e-4               # rad/s
      bias: 1.0e-4                # rad/s, the spread of the unknown constant offset

    joints:                       # sensor_msgs/JointState, matched by name
      topic: joint_states
      position_noise: 1.0e-5
      velocity_noise: 1.0e-4

    odometry:                     # nav_msgs/Odometry, PoseStamped or TwistStamped
      topic: odom
      twist_frame: body           # or `world`
      position_noise: 2.0e-3
      orientation_noise: 1.0e-3
      linear_velocity_noise: 3.0e-3
      angular_velocity_noise: 2.0e-3

    # Needed whenever thrusters fire. JointState: `name` is a link, `effort` the thrust along its +z.
    # thrusters: {topic: thruster_commands}

    # The pose of a free target, seen from header.frame_id.
    # camera: {topic: target_pose, position_noise: 1.0e-3, orientation_noise: 0.0175}

    # On an air-bearing table.
    # table: {enabled: true}

    node:
      publish_rate: 4.0           # Hz
      # state_file: estimator_state.json   # resume from this file, and save to it
