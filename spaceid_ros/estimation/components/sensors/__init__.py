"""Sensors: what each should read on a trajectory. Every residual is in the sensor's own unit."""

from spaceid_ros.estimation.components.sensors.accelerometer import Accelerometer
from spaceid_ros.estimation.components.sensors.attitude import StarTracker
from spaceid_ros.estimation.components.sensors.camera import Camera
from spaceid_ros.estimation.components.sensors.gyro import Gyro
from spaceid_ros.estimation.components.sensors.magnetometer import Magnetometer
from spaceid_ros.estimation.components.sensors.odometry import Pose, Twist
from spaceid_ros.estimation.dynamics.sensor import Sensor

# In the order in which they are asked for a first guess of the base's motion.
SENSORS: tuple[type[Sensor], ...] = (Gyro, Twist, Pose, StarTracker, Camera, Accelerometer, Magnetometer)
