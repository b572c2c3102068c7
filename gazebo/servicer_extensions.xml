<?xml version="1.0"?>
<!-- What Gazebo needs beyond the demo's URDF: the load to be identified, the sensors and the joints' servos. -->
<robot name="servicer">
  <link name="load">
    <inertial>
      <origin xyz="0.45 0.05 -0.04"/>
      <mass value="300"/>
      <inertia ixx="41" ixy="0" ixz="0" iyy="36.25" iyz="0" izz="45.25"/>
    </inertial>
    <visual><origin xyz="0.45 0.05 -0.04"/><geometry><box size="0.9 1 0.8"/></geometry></visual>
  </link>
  <joint name="load_mount" type="fixed"><parent link="target"/><child link="load"/></joint>

  <!-- The links between these joints are too light for the plugin's explicit damping; DART's is implicit. -->
  <joint name="joint4"><dynamics damping="300"/></joint>
  <joint name="joint6"><dynamics damping="300"/></joint>

  <!-- The trajectory plugin moves in steps, and the base shakes with them. A gyro that is read once per command sees
       that as a steady rate, and the load comes out 7% light. So the sensors run faster than the controller. -->
  <gazebo reference="base">
    <sensor name="imu" type="imu">
      <always_on>true</always_on>
      <update_rate>250</update_rate>
      <topic>/servicer/imu</topic>
      <imu>
        <angular_velocity>
          <x><noise type="gaussian"><stddev>2e-4</stddev></noise></x>
          <y><noise type="gaussian"><stddev>2e-4</stddev></noise></y>
          <z><noise type="gaussian"><stddev>2e-4</stddev></noise></z>
        </angular_velocity>
      </imu>
    </sensor>
  </gazebo>

  <gazebo>
    <plugin filename="gz-sim-joint-state-publisher-system" name="gz::sim::systems::JointStatePublisher">
      <topic>/servicer/joint_states</topic>
      <!-- Older releases of Harmonic ignore this, and publish at every step. -->
      <update_rate>250</update_rate>
    </plugin>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <!-- The default, 2, reports no height, roll rate or pitch rate. -->
      <dimensions>3</dimensions>
      <odom_topic>/servicer/odom</odom_topic>
      <odom_frame>odom</odom_frame>
      <robot_base_frame>base</robot_base_frame>
      <odom_publish_frequency>10</odom_publish_frequency>
    </plugin>
    <plugin filename="gz-sim-joint-trajectory-controller-system" name="gz::sim::systems::JointTrajectoryController">
      <topic>/servicer/joint_trajectory</topic>
      <joint_name>joint1</joint_name>
      <position_p_gain>8000</position_p_gain><velocity_p_gain>2500</velocity_p_gain>
      <joint_name>joint2</joint_name>
      <position_p_gain>8000</position_p_gain><velocity_p_gain>2500</velocity_p_gain>
      <joint_name>joint3</joint_name>
      <position_p_gain>6000</position_p_gain><velocity_p_gain>1500</velocity_p_gain>
      <joint_name>joint4</joint_name>
      <position_p_gain>3000</position_p_gain><velocity_p_gain>0</velocity_p_gain>
      <joint_name>joint5</joint_name>
      <position_p_gain>4000</position_p_gain><velocity_p_gain>500</velocity_p_gain>
      <joint_name>joint6</joint_name>
      <position_p_gain>3000</position_p_gain><velocity_p_gain>0</velocity_p_gain>
    </plugin>
  </gazebo>
</robot>
