cmake_minimum_required(VERSION 3.20)
project(spaceid_ros)

set(interface_dependencies action_msgs builtin_interfaces geometry_msgs std_msgs trajectory_msgs)
foreach(package ament_cmake ament_cmake_python rosidl_default_generators ${interface_dependencies})
  find_package(${package} REQUIRED)
endforeach()

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${interface_dependencies})

# The sources join the generated messages in one Python package. ament_python_install_package cannot do that:
# the message generator has already called it under this name.
install(DIRECTORY spaceid_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}" PATTERN "*.pyc" EXCLUDE)

function(install_executable name module destination)
  configure_file(cmake/executable.py.in "executables/${name}" @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION "${destination}")
endfunction()

# Each module in nodes/ that has a main() is an executable of the same name: gazebo/hand.py is gazebo_hand.
# A folder's node.py takes the folder's name.
set(nodes "${PROJECT_SOURCE_DIR}/spaceid_ros/nodes")
file(GLOB node_modules CONFIGURE_DEPENDS RELATIVE "${nodes}" "${nodes}/*.py" "${nodes}/*/*.py")
foreach(path ${node_modules})
  file(STRINGS "${nodes}/${path}" has_main REGEX "^def main\\(")
  if(has_main)
    string(REGEX REPLACE "\\.py$" "" stem "${path}")
    string(REGEX REPLACE "/node$" "" name "${stem}")
    string(REPLACE "/" "_" name "${name}")
    string(REPLACE "/" "." module "${stem}")
    install_executable(${name} spaceid_ros.nodes.${module} lib/${PROJECT_NAME})
  endif()
endforeach()
install_executable(spaceid spaceid_ros.cli.main bin)

foreach(folder config gazebo launch)
  if(EXISTS "${PROJECT_SOURCE_DIR}/${folder}")
    install(DIRECTORY ${folder} DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)
  endif()
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
