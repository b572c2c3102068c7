"""Settings of the capture controller."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class ControllerSettings:
    hand_link: str = setting("", "Link that is steered onto the grasp point.")
