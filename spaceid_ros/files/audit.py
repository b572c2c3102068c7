"""What is wrong with a robot, its settings and a bag, found before any fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from spaceid_ros.devices.base.survey import ERROR, NOTE, WARNING, Finding, Inspection, Survey
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.identifiability import blind_spots
from spaceid_ros.model.robot import Robot
from spaceid_ros.planning.planner import Planner
from spaceid_ros.settings import Settings
from spaceid_ros.settings.controller import ControllerSettings
from spaceid_ros.settings.plan import PlanSettings
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.timeline import LATEST

_SLOW_RATE = 10.0  # Hz
_OFFSET = 0.05  # s between the clocks of two topics


def timing(settings: Settings, surveys: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report on the topics' rates and clocks. `surveys` is by source, as are those below."""
    clock = surveys.get("joints") or next(iter(surveys.values()), None)
    for source, each in surveys.items():
        device = settings.device_of(source)
        steps = each.steps
        topic = f"'{each.topic}'"
        if not any(each.stamps):
            yield Finding(WARNING, f"{topic} has no stamps; the time of receipt will be used.")
        if device.needs_high_rate and each.rate < _SLOW_RATE:
            yield Finding(WARNING, f"{topic} runs at only {each.rate:.3g} Hz, which suits slow motion alone.")
        if not device.holds and len(gaps := each.gaps):
            yield Finding(WARNING, f"{topic} has gaps: {len(gaps)}, the longest {gaps.max():.3g} s.")
        if jumps := (steps < -LATEST / SECOND).sum():
            yield Finding(WARNING, f"{topic} steps back in time: {jumps} times, by up to {-steps.min():.3g} s.")
        if late := (steps < 0).sum() - jumps:
            yield Finding(NOTE, f"{topic} has messages out of order: {late}. They will be put in order.")
        if not device.shares_stamps and (repeated := (steps == 0).sum()):
            yield Finding(NOTE, f"{topic} repeats a stamp: {repeated} times. The first message of each will be used.")
        if clock is not None and (lead := each.ahead_of(clock)) is not None and abs(lead) > _OFFSET:
            text = f"The clock offset of {topic} against '{clock.topic}' is {lead:+.3g} s"
            if abs(lead) > LATEST / SECOND:
                yield Finding(ERROR, f"{text}: they are on different clocks.")
            else:
                yield Finding(WARNING, f"{text}. If that is not just transport, set '{device.section}.delay'.")


def devices(robot: Robot, settings: Settings, surveys: Mapping[str, Survey], frames: Frames) -> Iterator[Finding]:
    """Report the frames that cannot be placed, and what each device has to say. `frames` has heard `/tf_static`."""
    inspection = _inspection(robot, settings, surveys)
    for source, each in surveys.items():
        device = settings.device_of(source)
        for name in device.frames_named(each):
            try:
                frames.locate(name, f"frame on '{each.topic}'")
            except InputError as error:
                yield Finding(ERROR, str(error))
        yield from device.findings(each, inspection)


def unused(surveys: Mapping[str, Survey], by_topic: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report what the bag has that could be read, and that these settings leave aside."""
    taken = {each.topic for each in surveys.values()}
    spare = [each for each in by_topic.values() if each.topic not in taken and not each.children]
    if spare:
        listed = ", ".join(f"{each.topic} ({each.type_name.rpartition('/')[2]})" for each in spare)
        yield Finding(NOTE, f"These topics are not used: {listed}.")


def reach(robot: Robot, settings: Settings, surveys: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report what these sensors cannot determine, whatever the robot does."""
    inspection = _inspection(robot, settings, surveys)
    links = {each: each.links(inspection) for each in settings.commanded}
    acting = [each for each in links if links[each] or each.section in surveys]
    fired = bool(acting)
    if not robot.joint_index.keys() - set(settings.joints.held):
        feels_push = any(channel.unit.startswith("m") for each in settings.sensors for channel in each.channels)
        if not fired:
            yield Finding(WARNING, "No joint moves and nothing fires, so nothing gives the scale of the inertia.")
        elif not (feels_push and any(each.pushes for each in acting)):
            yield Finding(WARNING, "No joint moves, and no sensor feels a push: the mass stays undetermined.")
        return
    if unplanned := [each.section for each in acting if not (each.pushes and links[each])]:
        text = f"What the commands of '{unplanned[0]}' determine depends on how they fire, and is not foreseen here."
        yield Finding(NOTE, text)
        return
    sections: dict[str, Any] = {each.section: each.idealised(inspection) for each in settings.devices}
    plan = PlanSettings(impulse=robot.mass / 10 * fired, max_base_rate=0.3)
    try:
        planner = Planner(
            robot, replace(settings, **sections, plan=plan, controller=ControllerSettings()), duration=20.0
        )
    except InputError as error:
        yield Finding(WARNING, f"No manoeuvre could be tried on this robot, so little may be determined: {error}")
        return
    for link, names in planner.unseen.items():
        if names:
            yield Finding(
                WARNING, f"With these sensors, no manoeuvre from rest determines {', '.join(names)} of '{link}'."
            )
    yield from (Finding(NOTE, text) for text in blind_spots(robot, settings, planner.unseen, fired))
    if not planner.unseen_count:
        yield Finding(
            NOTE, f"With enough motion, these sensors determine all ten values of {', '.join(settings.identify)}."
        )


def _inspection(robot: Robot, settings: Settings, surveys: Mapping[str, Survey]) -> Inspection:
    return Inspection(robot, settings.identify, settings.table.enabled, surveys)
