name: Jazzy

on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-24.04
    container: ros:jazzy
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - name: Install Gazebo and what package.xml names
        env:
          PIP_BREAK_SYSTEM_PACKAGES: "1"
        run: |
          apt-get update
          apt-get install -y --no-install-recommends python3-pip python3-venv \
            ros-jazzy-ros-gz ros-jazzy-gz-ros2-control ros-jazzy-ros2-controllers
          rosdep update --rosdistro jazzy
          rosdep install --from-paths . --ignore-src --rosdistro jazzy -y
      - name: Build, lint and test
        run: |
          source /opt/ros/jazzy/setup.bash
          .ci/run
