cmake_minimum_required(VERSION 3.20)
project(control_msgs)

foreach(package ament_cmake rosidl_default_generators action_msgs sensor_msgs)
  find_package(${package} REQUIRED)
endforeach()
set(interfaces msg/GripperCommand.msg action/GripperCommand.action action/ParallelGripperCommand.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES action_msgs sensor_msgs)
ament_package()
