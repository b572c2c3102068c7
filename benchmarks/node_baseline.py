"""A node that only receives the estimator's three topics, on the same executor and with the same quality of service."""

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.task import Future
from sensor_msgs.msg import Imu, JointState

from spaceid_ros.nodes.base import Executor
from spaceid_ros.nodes.inputs import DEPTH


def main() -> None:
    rclpy.init()
    node, executor = rclpy.create_node("receiver"), Executor()
    for kind, topic in ((Imu, "imu"), (JointState, "joint_states"), (Odometry, "odom")):
        node.create_subscription(kind, topic, lambda _: None, DEPTH)
    executor.add_node(node)
    with suppress(KeyboardInterrupt):
        while rclpy.ok():
            executor.spin_until_future_complete(Future(executor=executor), timeout_sec=1.0)


if __name__ == "__main__":
    main()
