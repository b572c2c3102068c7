<?xml version="1.0"?>
<!-- What Gazebo needs beyond the demo's URDF: servos, thrusters, sensors and the gripper's weld. This is xacro. -->
<robot name="servicer" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- The joint takes the commanded velocity, as far as its effort limit allows. -->
  <xacro:macro name="servo" params="joint">
    <gazebo>
      <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
        <joint_name>${joint}</joint_name>
        <topic>/servicer/${joint}/velocity</topic>
      </plugin>
    </gazebo>
  </xacro:macro>

  <!-- The Thruster system pushes along a joint's axis, so each link gets a nozzle of one gram on an idle joint. -->
  <xacro:macro name="thruster" params="link">
    <link name="${link}_nozzle">
      <inertial>
        <mass value="0.001"/>
        <inertia ixx="1e-6" ixy="0" ixz="0" iyy="1e-6" iyz="0" izz="1e-6"/>
      </inertial>
    </link>
    <joint name="${link}_axis" type="continuous">
      <parent link="${link}"/><child link="${link}_nozzle"/><axis xyz="0 0 1"/>
    </joint>
    <gazebo>
      <plugin filename="gz-sim-thruster-system" name="gz::sim::systems::Thruster">
        <joint_name>${link}_axis</joint_name>
        <namespace>/servicer</namespace>
        <topic>${link}/thrust</topic>
        <min_thrust_cmd>0</min_thrust_cmd>
        <max_thrust_cmd>10</max_thrust_cmd>
        <!-- No propeller is spun up, so there is no reaction torque. -->
        <p_gain>0</p_gain>
      </plugin>
    </gazebo>
  </xacro:macro>

  <xacro:servo joint="joint1"/>
  <xacro:servo joint="joint2"/>
  <xacro:servo joint="joint3"/>
  <xacro:servo joint="joint4"/>
  <xacro:servo joint="joint5"/>
  <xacro:servo joint="joint6"/>
  <xacro:thruster link="thruster1"/>
  <xacro:thruster link="thruster2"/>
  <xacro:thruster link="thruster3"/>
  <xacro:thruster link="thruster4"/>
  <xacro:thruster link="thruster5"/>
  <xacro:thruster link="thruster6"/>
  <xacro:thruster link="thruster7"/>
  <xacro:thruster link="thruster8"/>
  <xacro:thruster link="thruster9"/>
  <xacro:thruster link="thruster10"/>
  <xacro:thruster link="thruster11"/>
  <xacro:thruster link="thruster12"/>

  <gazebo reference="base">
    <sensor name="imu" type="imu">
      <always_on>true</always_on>
      <update_rate>250</update_rate>
      <topic>/servicer/imu</topic>
      <gz_frame_id>base</gz_frame_id>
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
      <!-- Before gz-sim 8.14 this is ignored, and they go out at every step. -->
      <update_rate>250</update_rate>
      <joint_name>joint1</joint_name>
      <joint_name>joint2</joint_name>
      <joint_name>joint3</joint_name>
      <joint_name>joint4</joint_name>
      <joint_name>joint5</joint_name>
      <joint_name>joint6</joint_name>
    </plugin>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <!-- The default, 2, reports no height, roll rate or pitch rate. -->
      <dimensions>3</dimensions>
      <odom_topic>/servicer/odom</odom_topic>
      <!-- By default, this one shares its topic with the poses below. -->
      <tf_topic>/servicer/tf</tf_topic>
      <odom_frame>odom</odom_frame>
      <robot_base_frame>base</robot_base_frame>
      <odom_publish_frequency>10</odom_publish_frequency>
    </plugin>
    <!-- At the same instants as the satellite's. -->
    <plugin filename="gz-sim-pose-publisher-system" name="gz::sim::systems::PosePublisher">
      <publish_model_pose>true</publish_model_pose>
      <publish_nested_model_pose>true</publish_nested_model_pose>
      <publish_link_pose>true</publish_link_pose>
      <use_pose_vector_msg>true</use_pose_vector_msg>
      <update_frequency>5</update_frequency>
    </plugin>
    <plugin filename="gz-sim-detachable-joint-system" name="gz::sim::systems::DetachableJoint">
      <parent_link>link6</parent_link>
      <child_model>satellite</child_model>
      <child_link>body</child_link>
      <attach_topic>/servicer/weld/attach</attach_topic>
      <detach_topic>/servicer/weld/detach</detach_topic>
      <output_topic>/servicer/weld/state</output_topic>
    </plugin>
    <!-- That joint starts attached. It is opened during the first second, while nothing moves. -->
    <plugin filename="gz-sim-triggered-publisher-system" name="gz::sim::systems::TriggeredPublisher">
      <input type="gz.msgs.Clock" topic="/world/orbit/clock"><match field="sim.sec">0</match></input>
      <output type="gz.msgs.Empty" topic="/servicer/weld/detach"/>
    </plugin>
  </gazebo>
</robot>
