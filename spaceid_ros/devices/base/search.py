"""The search for each device's topic among those of a bag."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from spaceid_ros.devices.base.survey import Survey
from spaceid_ros.model.robot import Robot

SEEN_BODY = re.compile(r"target|debris|(?<![a-z])tag|aruco|marker", re.IGNORECASE)
WISH = re.compile("goal|initial|cmd|command|setpoint|desired|reference", re.IGNORECASE)
POSES = ("PoseWithCovarianceStamped", "PoseStamped")


class Search:
    """`link` gives the link that carries a frame, or nothing. Stamps further apart than `same_clock` s have two clocks.

    `patterns` has the usual names of each commanded device's links and topics.
    """

    def __init__(
        self,
        robot: Robot,
        surveys: Iterable[Survey],
        link: Callable[[str], str],
        same_clock: float,
        patterns: Sequence[re.Pattern[str]],
    ) -> None:
        self.robot = robot
        self.surveys = list(surveys)
        self.link = link
        self.patterns = patterns
        self.sections: dict[str, dict[str, Any]] = {}  # as proposed by the devices earlier in the list
        self.doubts: list[str] = []  # each guess that the bag cannot confirm
        self._same_clock = same_clock
        self._clock: Survey | None = None
        self._clock = self.pick(["JointState"], self.names_joints) or self.pick(["Imu"])

    def pick(self, types: Iterable[str], suits: Callable[[Survey], Any] = lambda _: True) -> Survey | None:
        """Return the busiest topic that suits, of the first of these types that has one."""
        for name in types:
            fitting = [each for each in self.surveys if each.type_name.endswith("/" + name) and suits(each)]
            if fitting := [each for each in fitting if self.shares_the_clock(each)]:
                return max(fitting, key=lambda each: len(each.received))
        return None

    def doubt(self, text: str) -> None:
        """Tell the user of a guess, once."""
        if text not in self.doubts:
            self.doubts.append(text)

    def shares_the_clock(self, each: Survey) -> bool:
        """Say whether a topic's stamps are on the clock of the others."""
        lead = each.ahead_of(self._clock) if self._clock else None
        if lead is None or abs(lead) <= self._same_clock:
            return True
        self.doubt(f"'{each.topic}' is left out: its stamps are on another clock, {lead:+.3g} s from the others'.")
        return False

    def frame(self, each: Survey, section: str) -> dict[str, str]:
        """Return the setting that places a topic whose own frame is unknown."""
        if self.link(each.frame):
            return {}
        self.doubt(
            f"The frame '{each.frame}' of '{each.topic}' is neither in the URDF nor on /tf_static, so "
            f"'{section}.frame' puts it on '{self.robot.base_link}'. If it is moved or turned against that link, "
            "give it a link of its own."
        )
        return {"frame": self.robot.base_link}

    def names_joints(self, each: Survey) -> bool:
        """Say whether a topic has the state of some of the robot's joints."""
        return bool(each.names & self.robot.joint_index.keys()) and not WISH.search(each.topic)


def is_of_another_body(each: Survey) -> bool:
    """Say whether a topic's name or frame is a target's."""
    return bool(re.search("target|debris", f"{each.topic} {each.frame}", re.IGNORECASE))


def is_of_the_base(each: Survey) -> bool:
    """Say whether a topic may tell of the robot's own motion, as it is and not as it is wished for."""
    return not (is_of_another_body(each) or WISH.search(each.topic))
