"""A node of nothing but the gripper's client. A message on `close` closes it, and `answer` tells what came of it."""

from std_msgs.msg import Empty, String

from spaceid_ros.nodes.base import LATCHED, SpaceidNode, run
from spaceid_ros.nodes.controller.gripper import Gripper


def probe():
    node = SpaceidNode("probe")
    answers = node.create_publisher(String, "answer", LATCHED)
    gripper = Gripper(node, lambda holds, message: answers.publish(String(data=f"{holds}: {message}")))
    node.create_subscription(Empty, "close", lambda _: gripper.close(), LATCHED)
    return node


if __name__ == "__main__":
    raise SystemExit(run(probe))
