"""Settings guessed from a bag's topics. Noise and delays are left to be estimated."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from spaceid_ros.errors import InputError
from spaceid_ros.files.survey import Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.joints import JointStream
from spaceid_ros.signals.samples import SECOND, JointSample
from spaceid_ros.signals.timeline import LATEST

_CARGO = re.compile("target|payload|cargo|debris|object", re.IGNORECASE)
_SEEN_BODY = re.compile(r"target|debris|(?<![a-z])tag|aruco|marker", re.IGNORECASE)
_WISH = re.compile("goal|initial|cmd|command|setpoint|desired|reference", re.IGNORECASE)
_THRUSTER = re.compile(r"thrust|nozzle|(?<![a-z])(rcs|jet|valve)", re.IGNORECASE)
_FORCE_SENSOR = re.compile(r"(?<![a-z])fts?(?![a-z])|force_torque|sensor|contact|estimate", re.IGNORECASE)
_JOINT_COMMAND = re.compile(r"joint|velocity|position|effort|wheel|gripper|(?<![a-z])arm", re.IGNORECASE)
_POSES = ("PoseWithCovarianceStamped", "PoseStamped")


class Proposal(NamedTuple):
    """Settings as a tree, and the guesses among them that the bag cannot confirm."""

    tree: dict[str, Any]  # nested settings
    doubts: list[str]  # each guess that the bag cannot confirm


def propose(robot: Robot, surveys: Mapping[str, Survey], frames: Frames) -> Proposal:
    """Return the settings that suit a bag.

    Of several topics that could serve, the busiest is taken. `frames` has heard the bag's `/tf_static`.
    """
    guess = _Guess(robot, list(surveys.values()), frames)
    sections = {
        "imu": guess.imu(),
        "joints": guess.joints(),
        "odometry": guess.odometry(),
        "camera": guess.camera(),
        "thrusters": guess.thrusters(),
    }
    sections["attitude"] = guess.attitude(sections["imu"], sections["odometry"])
    cargo = [name for name in robot.links if _CARGO.search(name)]
    identify = [robot.base_link] if sections["camera"] else cargo[:1] or [robot.base_link]
    return Proposal({"identify": identify, **{name: each for name, each in sections.items() if each}}, guess.doubts)


class _Guess:
    """Each public method gives one section of the settings, which is empty where no topic suits."""

    def __init__(self, robot: Robot, surveys: list[Survey], frames: Frames) -> None:
        self._robot = robot
        self._frames = frames
        self._surveys = surveys
        self._nozzles = [name for name in robot.links if _THRUSTER.search(name)]
        self.doubts: list[str] = []
        self._clock: Survey | None = None
        self._clock = self._pick(["JointState"], self._names_joints) or self._pick(["Imu"])

    def imu(self) -> dict[str, Any]:
        def has_rates(each: Survey) -> bool:
            return each.has_rates and not self._is_of_another_body(each)

        found = self._pick(["Imu"], lambda each: has_rates(each) and self._link(each.frame))
        found = found or self._pick(["Imu"], has_rates)
        return {"topic": found.topic, **self._frame(found, "imu")} if found else {}

    def joints(self) -> dict[str, Any]:
        found = self._pick(["JointState"], self._names_joints)
        held = list(self._robot.joint_index)
        if found:
            stream = JointStream(self._robot, parse_settings({"joints.topic": found.topic}), FaultLog())
            stream.add(JointSample(0, list(found.names), [0.0] * len(found.names), []))
            held = stream.missing()
        if held:
            self.doubts.append(f"No topic names {', '.join(held)}, so 'joints.held' says that they stay at zero.")
        return {**({"topic": found.topic} if found else {}), **({"held": held} if held else {})}

    def odometry(self) -> dict[str, Any]:
        if whole := self._pick(["Odometry"], self._is_of_the_base):
            return {"topic": whole.topic, **self._frame(whole, "odometry")}
        pose = self._pick(_POSES, self._is_pose_of_the_base)
        twist = self._pick(["TwistStamped"], self._is_of_the_base)
        section: dict[str, Any] = dict(
            zip(("topic", "twist_topic"), (e.topic for e in (pose, twist) if e), strict=False)
        )
        if twist and not self._link(twist.frame):  # as from motion capture
            section["twist_frame"] = "world"
            self.doubts.append(f"'{twist.topic}' is in the frame '{twist.frame}', which is taken to be the world's.")
        return section

    def attitude(self, imu: Mapping[str, Any], odometry: Mapping[str, Any]) -> dict[str, Any]:
        """Not beside a pose, which has the attitude too, and in a world of its own."""
        if any(each.topic == odometry.get("topic") and "Twist" not in each.type_name for each in self._surveys):
            return {}
        if found := self._pick(["QuaternionStamped"], self._is_of_the_base):
            return {"topic": found.topic}
        found = self._pick(["Imu"], lambda each: len(each.orientations) > 1 and self._is_of_the_base(each))
        if found and found.topic == imu.get("topic"):
            self.doubts.append(
                f"The orientation on '{found.topic}' is proposed as 'attitude'. Take that out if it is only the "
                "gyro's integral, or is levelled by gravity, and not measured as by a star tracker."
            )
        return {"topic": found.topic, **self._frame(found, "attitude")} if found else {}

    def camera(self) -> dict[str, Any]:
        def is_seen_from_the_robot(each: Survey) -> bool:
            link = each.frame and self._link(each.frame)
            is_target = link != self._robot.base_link or _SEEN_BODY.search(each.topic)
            return bool(link and is_target and not _WISH.search(each.topic))

        if found := self._pick(_POSES, is_seen_from_the_robot):
            return {"topic": found.topic}
        seen = [
            (len(each.received), child, each.topic)
            for transforms in self._surveys
            for child, each in transforms.children.items()
            if _SEEN_BODY.search(child) and each.frame and self._link(each.frame) and self._shares_the_clock(each)
            if len(each.positions) > 1  # a frame that stands still is the URDF's, or a mount
        ]
        return {"topic": max(seen)[2], "target_frame": max(seen)[1]} if seen else {}

    def thrusters(self) -> dict[str, Any]:
        def names_thrusters(each: Survey) -> bool:
            return not self._names_joints(each) and any(map(self._link, each.names))

        def is_net_wrench(each: Survey) -> bool:
            on_the_base = not self._robot.movers(self._link(each.frame) or self._robot.base_link)
            return bool(_THRUSTER.search(each.topic) or (on_the_base and not _FORCE_SENSOR.search(each.topic)))

        def has_a_value_for_each(each: Survey) -> bool:
            is_named = _THRUSTER.search(each.topic) or not _JOINT_COMMAND.search(each.topic)
            return bool(is_named and each.widths - {0} == {len(self._nozzles)})

        if found := self._pick(["JointState"], names_thrusters):
            return {"topic": found.topic}
        if found := self._pick(["WrenchStamped"], is_net_wrench):
            self.doubts.append(f"'{found.topic}' is taken to be the thrusters' net wrench.")
            return {"topic": found.topic, **self._frame(found, "thrusters")}
        if found := self._pick(["Float64MultiArray"], has_a_value_for_each):
            self.doubts.append(
                f"'{found.topic}' is taken to be each thruster's force in newtons, in the URDF's order. "
                "Check 'thrusters.names', and set 'thrusters.scale' for duty cycles."
            )
            return {"topic": found.topic, "names": self._nozzles}
        if found := self._pick(["Float64MultiArray"], lambda each: _THRUSTER.search(each.topic)):
            self.doubts.append(
                f"'{found.topic}' looks like thruster commands, but its {max(found.widths)} values match no set of "
                "links. Set 'thrusters.topic' and 'thrusters.names'."
            )
        return {}

    def _pick(self, types: Iterable[str], suits: Callable[[Survey], Any] = lambda _: True) -> Survey | None:
        for name in types:
            fitting = [each for each in self._surveys if each.type_name.endswith("/" + name) and suits(each)]
            if fitting := [each for each in fitting if self._shares_the_clock(each)]:
                return max(fitting, key=lambda each: len(each.received))
        return None

    def _shares_the_clock(self, each: Survey) -> bool:
        lead = each.ahead_of(self._clock) if self._clock else None
        if lead is None or abs(lead) <= LATEST / SECOND:
            return True
        doubt = f"'{each.topic}' is left out: its stamps are on another clock, {lead:+.3g} s from the others'."
        if doubt not in self.doubts:
            self.doubts.append(doubt)
        return False

    def _link(self, frame: str) -> str:
        """The link that carries a frame, or nothing."""
        try:
            return self._frames.locate(frame, "frame")[0]
        except InputError:
            return ""

    def _frame(self, each: Survey, section: str) -> dict[str, str]:
        """The setting that places a topic whose own frame is unknown."""
        if self._link(each.frame):
            return {}
        self.doubts.append(
            f"The frame '{each.frame}' of '{each.topic}' is neither in the URDF nor on /tf_static, so "
            f"'{section}.frame' puts it on '{self._robot.base_link}'. If it is moved or turned against that link, "
            "give it a link of its own."
        )
        return {"frame": self._robot.base_link}

    def _names_joints(self, each: Survey) -> bool:
        return bool(each.names & self._robot.joint_index.keys()) and not _WISH.search(each.topic)

    def _is_of_another_body(self, each: Survey) -> bool:
        return bool(re.search("target|debris", f"{each.topic} {each.frame}", re.IGNORECASE))

    def _is_of_the_base(self, each: Survey) -> bool:
        return not (self._is_of_another_body(each) or _WISH.search(each.topic))

    def _is_pose_of_the_base(self, each: Survey) -> bool:
        """A pose in a frame on the robot is of something else, and so is one in a camera's frame."""
        in_a_world = self._link(each.frame) in ("", self._robot.base_link) and "cam" not in each.frame.lower()
        return in_a_world and self._is_of_the_base(each) and not _SEEN_BODY.search(each.topic)
