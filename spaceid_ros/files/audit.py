"""What is wrong with a robot, its settings and a bag, found before any fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.identifiability import blind_spots
from spaceid_ros.files.survey import Survey
from spaceid_ros.model.robot import Robot
from spaceid_ros.planning.planner import Planner
from spaceid_ros.settings import Settings
from spaceid_ros.settings.controller import ControllerSettings
from spaceid_ros.settings.plan import PlanSettings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.joints import JointStream
from spaceid_ros.signals.samples import SECOND, JointSample
from spaceid_ros.signals.timeline import LATEST

ERROR = "error"
WARNING = "warning"
NOTE = "note"
_SLOW_RATE = 10.0  # Hz
_OFFSET = 0.05  # s between the clocks of two topics
_GRAVITY = 5.0  # m/s²: an accelerometer that reads more is not in free fall


class Finding(NamedTuple):
    """One line of `spaceid check`, and how grave it is."""

    level: str
    text: str


def timing(surveys: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report on the topics' rates and clocks. `surveys` is by source, as are those below."""
    clock = surveys.get("joints") or next(iter(surveys.values()), None)
    for source, each in surveys.items():
        steps = each.steps
        topic = f"'{each.topic}'"
        if not any(each.stamps):
            yield Finding(WARNING, f"{topic} has no stamps; the time of receipt will be used.")
        if source in ("imu", "joints") and each.rate < _SLOW_RATE:
            yield Finding(WARNING, f"{topic} runs at only {each.rate:.3g} Hz, which suits slow motion alone.")
        if source != "thrusters" and len(gaps := each.gaps):
            yield Finding(WARNING, f"{topic} has gaps: {len(gaps)}, the longest {gaps.max():.3g} s.")
        if jumps := (steps < -LATEST / SECOND).sum():
            yield Finding(WARNING, f"{topic} steps back in time: {jumps} times, by up to {-steps.min():.3g} s.")
        if late := (steps < 0).sum() - jumps:
            yield Finding(NOTE, f"{topic} has messages out of order: {late}. They will be put in order.")
        if source != "joints" and (repeated := (steps == 0).sum()):
            yield Finding(NOTE, f"{topic} repeats a stamp: {repeated} times. The first message of each will be used.")
        if clock is not None and (lead := each.ahead_of(clock)) is not None and abs(lead) > _OFFSET:
            text = f"The clock offset of {topic} against '{clock.topic}' is {lead:+.3g} s"
            if abs(lead) > LATEST / SECOND:
                yield Finding(ERROR, f"{text}: they are on different clocks.")
            else:
                yield Finding(
                    WARNING,
                    f"{text}. If that is not just transport, set '{source.replace('twist', 'odometry')}.delay'.",
                )


def geometry(robot: Robot, settings: Settings, surveys: Mapping[str, Survey], frames: Frames) -> Iterator[Finding]:
    """Report whether each frame, joint and thruster that the topics name can be placed.

    `frames` has heard `/tf_static`.
    """
    for source, each in surveys.items():
        if source == "joints":
            yield from _joints(robot, settings, each)
            continue
        section = getattr(settings, source.replace("twist", "odometry"))
        is_pose = source != "camera" and ("Pose" in each.type_name or "Quaternion" in each.type_name)
        in_world = is_pose or ("Twist" in each.type_name and section.twist_frame == "world")
        frame = section.frame or ("" if in_world else each.frame)
        for name in sorted(each.names or (settings.thrusters.names if each.widths else [frame])):
            try:
                frames.locate(name, f"frame on '{each.topic}'")
            except InputError as error:
                yield Finding(ERROR, str(error))
        if wrong := each.widths - {0, len(settings.thrusters.names)}:
            yield Finding(
                ERROR, f"'{each.topic}' carries {max(wrong)} values; list as many links in 'thrusters.names'."
            )
        if each.felt / max(len(each.received), 1) > _GRAVITY and not settings.table.enabled:
            yield Finding(
                WARNING,
                f"'{each.topic}' feels gravity, so the robot does not float. On an air table, set 'table.enabled'.",
            )


def unused(settings: Settings, surveys: Mapping[str, Survey], by_topic: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report what the bag has that could be read, and that these settings leave aside."""
    taken = {each.topic for each in surveys.values()}
    spare = [each for each in by_topic.values() if each.topic not in taken and not each.children]
    if spare:
        listed = ", ".join(f"{each.topic} ({each.type_name.rpartition('/')[2]})" for each in spare)
        yield Finding(NOTE, f"These topics are not used: {listed}.")
    if imu := surveys.get("imu"):
        if len(imu.orientations) > 1 and "attitude" not in surveys:
            yield Finding(NOTE, f"The orientation on '{imu.topic}' is not used. 'attitude.topic' can name it.")
        if imu.felt and settings.imu.acceleration_noise is None:
            yield Finding(NOTE, f"The accelerometer on '{imu.topic}' is not used. Set 'imu.acceleration_noise' for it.")


def _joints(robot: Robot, settings: Settings, each: Survey) -> Iterator[Finding]:
    movable = {link.joint.name for link in robot.links.values() if link.joint}
    if strangers := sorted(each.names - movable):
        yield Finding(
            WARNING, f"'{each.topic}' names joints that the URDF lacks, which are ignored: {', '.join(strangers)}."
        )
    if unplaced := sorted(each.names & movable - each.positioned):
        yield Finding(
            WARNING, f"Joints without a position are taken to start at zero, as suits a wheel: {', '.join(unplaced)}."
        )
    stream = JointStream(robot, settings, FaultLog())
    stream.add(JointSample(0, list(each.names), [0.0] * len(each.names), []))
    if missing := stream.missing():
        yield Finding(
            ERROR, f"'{each.topic}' never names {', '.join(missing)}. If they stay at zero, list them in 'joints.held'."
        )


def reach(robot: Robot, settings: Settings, surveys: Mapping[str, Survey]) -> Iterator[Finding]:
    """Report what these sensors cannot determine, whatever the robot does."""
    nozzles = settings.thrusters.names or tuple(sorted(surveys["thrusters"].names) if "thrusters" in surveys else ())
    nozzles = tuple(name for name in nozzles or robot.links if name in robot.links and (nozzles or "thrust" in name))
    by_wrench = "thrusters" in surveys and "Wrench" in surveys["thrusters"].type_name
    fired = bool(settings.thrusters.topic and (nozzles or by_wrench))
    if not robot.joint_index.keys() - set(settings.joints.held):
        if not fired:
            yield Finding(WARNING, "No joint moves and no thruster fires, so nothing gives the scale of the inertia.")
        elif settings.topics.keys() <= {"imu", "joints", "thrusters"} and settings.imu.acceleration_noise is None:
            yield Finding(WARNING, "No joint moves, and a gyro does not feel the push: the mass stays undetermined.")
        return
    if fired and not nozzles:
        yield Finding(NOTE, "What a net wrench determines depends on how it is fired, and is not foreseen here.")
        return
    try:
        planner = Planner(robot, _idealised(robot, settings, surveys, nozzles * fired), duration=20.0)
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


def _idealised(robot: Robot, settings: Settings, surveys: Mapping[str, Survey], nozzles: tuple[str, ...]) -> Settings:
    """The settings with a noise for every channel that there is, a place for the camera, and the freedom to fire."""
    sections = {name: getattr(settings, name) for name in ("imu", "odometry", "attitude", "camera")}
    kinds = " ".join(surveys[source].type_name for source in ("odometry", "twist") if source in surveys) or "Odometry"
    for name, (sensor, key, _, coarse, _) in CHANNELS.items():
        present = sensor != "odometry" or "Odometry" in kinds or ("Twist" if "velocity" in name else "Pose") in kinds
        if name != "acceleration":
            sections[sensor] = replace(sections[sensor], **{key: coarse / 10 if present else None})
    sections["imu"] = replace(sections["imu"], topic=settings.imu.topic or settings.attitude.topic)
    sections["attitude"] = replace(sections["attitude"], topic="")  # it determines the same values as a gyro
    seen_from = {settings.camera.frame, *(surveys["camera"].frames if "camera" in surveys else ())} & robot.links.keys()
    places = {"camera": min(seen_from, default=max(robot.links, key=lambda link: len(robot.movers(link))))}
    return replace(
        settings,
        **{name: replace(section, frame=places.get(name, "")) for name, section in sections.items()},
        thrusters=replace(settings.thrusters, names=nozzles),
        plan=PlanSettings(impulse=robot.mass / 10 * bool(nozzles), max_base_rate=0.3),
        controller=ControllerSettings(),
    )
