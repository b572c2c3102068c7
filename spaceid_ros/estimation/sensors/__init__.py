"""Sensors: what each should read on a trajectory. Every residual is in the sensor's own unit."""

from spaceid_ros.estimation.sensors.accelerometer import Accelerometer
from spaceid_ros.estimation.sensors.attitude import StarTracker
from spaceid_ros.estimation.sensors.base import Sensor
from spaceid_ros.estimation.sensors.camera import Camera
from spaceid_ros.estimation.sensors.gyro import Gyro
from spaceid_ros.estimation.sensors.odometry import Pose, Twist

# In the order in which they are asked for a first guess of the base's motion.
SENSORS: tuple[type[Sensor], ...] = (Gyro, Twist, Pose, StarTracker, Camera, Accelerometer)
