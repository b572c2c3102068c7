# For ros_gz_bridge's parameter_bridge.
- ros_topic_name: /clock
  gz_topic_name: /clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS
- ros_topic_name: imu
  gz_topic_name: /servicer/imu
  ros_type_name: sensor_msgs/msg/Imu
  gz_type_name: gz.msgs.IMU
  direction: GZ_TO_ROS
- ros_topic_name: joint_states
  gz_topic_name: /servicer/joint_states
  ros_type_name: sensor_msgs/msg/JointState
  gz_type_name: gz.msgs.Model
  direction: GZ_TO_ROS
- ros_topic_name: odom
  gz_topic_name: /servicer/odom
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/robot_poses
  gz_topic_name: /model/servicer/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/target_poses
  gz_topic_name: /model/satellite/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/weld/state
  gz_topic_name: /servicer/weld/state
  ros_type_name: std_msgs/msg/String
  gz_type_name: gz.msgs.StringMsg
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/weld/attach
  gz_topic_name: /servicer/weld/attach
  ros_type_name: std_msgs/msg/Empty
  gz_type_name: gz.msgs.Empty
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/push_target
  gz_topic_name: /satellite/push
  ros_type_name: std_msgs/msg/Empty
  gz_type_name: gz.msgs.Empty
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/pause
  gz_topic_name: /orbit/pause
  ros_type_name: std_msgs/msg/Empty
  gz_type_name: gz.msgs.Empty
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/resume
  gz_topic_name: /orbit/resume
  ros_type_name: std_msgs/msg/Empty
  gz_type_name: gz.msgs.Empty
  direction: ROS_TO_GZ

# One topic for each servo and each thruster.
- {ros_topic_name: gazebo/joint1/velocity, gz_topic_name: /servicer/joint1/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/joint2/velocity, gz_topic_name: /servicer/joint2/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/joint3/velocity, gz_topic_name: /servicer/joint3/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/joint4/velocity, gz_topic_name: /servicer/joint4/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/joint5/velocity, gz_topic_name: /servicer/joint5/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/joint6/velocity, gz_topic_name: /servicer/joint6/velocity,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster1/thrust, gz_topic_name: /servicer/thruster1/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster2/thrust, gz_topic_name: /servicer/thruster2/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster3/thrust, gz_topic_name: /servicer/thruster3/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster4/thrust, gz_topic_name: /servicer/thruster4/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster5/thrust, gz_topic_name: /servicer/thruster5/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster6/thrust, gz_topic_name: /servicer/thruster6/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster7/thrust, gz_topic_name: /servicer/thruster7/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster8/thrust, gz_topic_name: /servicer/thruster8/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster9/thrust, gz_topic_name: /servicer/thruster9/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster10/thrust, gz_topic_name: /servicer/thruster10/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster11/thrust, gz_topic_name: /servicer/thruster11/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
- {ros_topic_name: gazebo/thruster12/thrust, gz_topic_name: /servicer/thruster12/thrust,
   ros_type_name: std_msgs/msg/Float64, gz_type_name: gz.msgs.Double, direction: ROS_TO_GZ}
