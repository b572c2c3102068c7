"""Settings guessed from a bag's topics. Noise and delays are left to be estimated."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from spaceid_ros.devices import DEVICES
from spaceid_ros.devices.base.commanded import CommandedDevice
from spaceid_ros.devices.base.search import Search
from spaceid_ros.devices.base.survey import Survey
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.timeline import LATEST

_CARGO = re.compile("target|payload|cargo|debris|object", re.IGNORECASE)


class Proposal(NamedTuple):
    """Settings as a tree, and the guesses among them that the bag cannot confirm."""

    tree: dict[str, Any]  # nested settings
    doubts: list[str]  # each guess that the bag cannot confirm


def propose(robot: Robot, surveys: Mapping[str, Survey], frames: Frames) -> Proposal:
    """Return the settings that suit a bag.

    Of several topics that could serve, the busiest is taken. `frames` has heard the bag's `/tf_static`.
    """

    def link(frame: str) -> str:
        try:
            return frames.locate(frame, "frame")[0]
        except InputError:
            return ""

    patterns = [each.pattern for each in DEVICES if isinstance(each, CommandedDevice)]
    search = Search(robot, surveys.values(), link, LATEST / SECOND, patterns)
    for device in DEVICES:
        search.sections[device.section] = device.propose(search)
    sections = {name: each for name, each in search.sections.items() if each}
    return Proposal(with_unknown_links(robot, sections), search.doubts)


def with_unknown_links(robot: Robot, sections: dict[str, Any]) -> dict[str, Any]:
    """Return proposed settings with `identify`: a link that is named like a held load, or else the base."""
    cargo = [name for name in robot.links if _CARGO.search(name)]
    is_free = any(each.watches_target for each in parse_settings(sections).sensors)
    return {"identify": cargo[:1] if cargo and not is_free else [robot.base_link], **sections}
