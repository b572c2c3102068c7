"""Settings guessed from a bag's topics."""

from collections.abc import Callable, Mapping
from typing import Any

from spaceid_ros.files.survey import Survey
from spaceid_ros.model.robot import Robot

_CARGO = ("target", "payload", "cargo", "debris", "object")
_NOT_THE_BASE = ("goal", "initial", "target", "cmd", "command", "setpoint", "desired")


def propose(robot: Robot, surveys: Mapping[str, Survey]) -> dict[str, Any]:
    """Nested settings. Of several topics that could serve, the busiest is taken; noise is left to be estimated."""

    def pick(types: tuple[str, ...], suits: Callable[[Survey], Any] = lambda _: True) -> str:
        for name in types:
            fitting = [each for each in surveys.values() if each.type_name.endswith("/" + name) and suits(each)]
            if fitting:
                return max(fitting, key=lambda each: len(each.received)).topic
        return ""

    def on_a_link(each: Survey) -> bool:
        return any(frame.lstrip("/") in robot.links.keys() - {robot.base_link} for frame in each.frames)

    def of_the_base(each: Survey) -> bool:
        return each.type_name.endswith("/Odometry") or not (
            on_a_link(each) or any(w in each.topic for w in _NOT_THE_BASE)
        )

    poses = ("PoseWithCovarianceStamped", "PoseStamped")
    topics = {
        "imu": pick(("Imu",)),
        "joints": pick(("JointState",), lambda each: each.names & robot.joint_index.keys()),
        "odometry": pick(("Odometry", *poses, "TwistStamped"), of_the_base),
        "camera": pick(poses, on_a_link),
        "thrusters": pick(
            ("JointState",), lambda each: each.names and each.names <= robot.links.keys() - robot.joint_index.keys()
        )
        or pick(("WrenchStamped", "Float64MultiArray"), lambda each: "thrust" in each.topic),
    }
    tree: dict[str, Any] = {source: {"topic": topic} for source, topic in topics.items() if topic}
    if (
        topics["odometry"]
        and "Pose" in surveys[topics["odometry"]].type_name
        and (twist := pick(("TwistStamped",), of_the_base))
    ):
        tree["odometry"]["twist_topic"] = twist
    if topics["thrusters"] and surveys[topics["thrusters"]].widest:
        tree["thrusters"]["names"] = [name for name in robot.links if "thrust" in name]
    cargo = [name for name in robot.links if any(word in name.lower() for word in _CARGO)]
    return {"identify": [robot.base_link] if topics["camera"] else cargo[:1] or [robot.base_link], **tree}
