"""`spaceid check`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spaceid_ros.cli.inputs import add_robot_arguments
from spaceid_ros.devices.base.survey import ERROR, NOTE, WARNING, Finding, Survey
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.files import audit
from spaceid_ros.files.proposal import propose
from spaceid_ros.files.settings_file import read_settings, settings_text
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.survey import survey
from spaceid_ros.files.text import write_text
from spaceid_ros.files.urdf_file import read_robot, xacro_arguments
from spaceid_ros.model.robot import Robot
from spaceid_ros.reports import terminal
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.faults import COUNTED, FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, MessageReader
from spaceid_ros.signals.screening import Screen

JSON_VERSION = 1
_PROPOSAL = "# Proposed from the bag. Check 'identify': the links whose inertials are unknown.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("bag", type=Path, nargs="?", metavar="BAG", help="a recording to check too")
    add_robot_arguments(parser)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="the settings; without, they are proposed from the bag"
    )
    parser.add_argument("--write-config", type=Path, metavar="FILE", help="save the proposed settings as a new file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    if options.write_config and (options.config or not options.bag or options.write_config.exists()):
        raise InputError("--write-config needs a bag, no --config, and the name of a file that does not exist yet.")
    settings = read_settings(options.config, options.namespace) if options.config else None
    robot = read_robot(options.urdf, settings.base_link if settings else "", xacro_arguments(options.xacro_arguments))
    findings = [Finding(WARNING, text) for text in robot.warnings]
    surveys: dict[str, Survey] = {}
    proposal = ""
    if options.bag:
        with Bag(options.bag) as bag:
            by_topic = survey(bag, _readable_topics(bag, None if settings else options.namespace))
            frames = Frames(robot)
            for frame in bag.static_frames():
                frames.add(frame)
            if settings is None:
                tree, doubts = propose(robot, by_topic, frames)
                settings = parse_settings(tree)
                proposal = (
                    _PROPOSAL + "".join(f"# {' '.join(doubt.split())}\n" for doubt in doubts) + settings_text(tree)
                )
                findings += [Finding(WARNING, doubt) for doubt in doubts]
            findings += _topics(bag, settings, by_topic, surveys)
            findings += _against_the_robot(robot, settings, surveys, frames)
            if not any(each.level == ERROR for each in findings):
                findings += _screening(bag, robot, settings, frames)
            findings += audit.unused(surveys, by_topic)
            findings += [Finding(WARNING, text) for text in bag.warnings]
    elif settings is not None:
        findings += _against_the_robot(robot, settings, surveys, Frames(robot))
    if proposal and not options.write_config:  # these settings are only our guess, and so is what is wrong with them
        findings = [each._replace(level=WARNING) if each.level == ERROR else each for each in findings]
    errors = [each.text for each in findings if each.level == ERROR]
    if options.write_config and not errors:
        write_text(options.write_config, proposal)
    (_print_json if options.json else _show)(robot, surveys, list(dict.fromkeys(findings)), proposal)
    if errors:
        more = f" (And {len(errors) - 1} more.)" if len(errors) > 1 else ""
        raise InputError(errors[0] + more + (" No settings were written." if options.write_config else ""))
    return 0


def _readable_topics(bag: Bag, namespace: str | None) -> list[str]:
    """The topics that some input can read; with a namespace, only those in it, and `/tf`."""
    readable = {name for types in CONVERTERS.values() for name in types}
    prefix = f"/{(namespace or '').strip('/')}/".replace("//", "/")
    return [
        name
        for name, each in bag.topics.items()
        if each.type_name in readable and each.count and name != bag.find(STATIC_FRAMES_TOPIC)
        if f"/{name.lstrip('/')}".startswith(prefix) or name == bag.find("/tf")
    ]


def _topics(
    bag: Bag, settings: Settings, by_topic: dict[str, Survey], by_source: dict[str, Survey]
) -> Iterator[Finding]:
    """Fills `by_source` with the configured topics that can be read."""
    for source, topic in settings.topics.items():
        try:
            name = bag.require(topic)
            reader = MessageReader(source, name, bag.topics[name].type_name, settings, terminal.warn)
        except InputError as error:
            yield Finding(ERROR, str(error))
            continue
        each = by_topic.get(name) or survey(bag, [name])[name]
        if not reader.wanted_frame:
            by_source[source] = each
        elif reader.wanted_frame in each.children:
            by_source[source] = each.children[reader.wanted_frame]
        else:
            yield Finding(ERROR, str(reader.missed(each.children)))


def _against_the_robot(robot: Robot, settings: Settings, surveys: dict[str, Survey], frames: Frames) -> list[Finding]:
    findings = list(audit.timing(settings, surveys))
    try:
        Estimator(robot, settings)
    except InputError as error:
        return [*findings, Finding(ERROR, str(error))]
    frames.warn = lambda text: findings.append(Finding(NOTE, text))
    findings += list(audit.devices(robot, settings, surveys, frames))
    return [*findings, *audit.reach(robot, settings, surveys)]


def _screening(bag: Bag, robot: Robot, settings: Settings, frames: Frames) -> list[Finding]:
    """What `identify` will leave out of these data."""
    log = FaultLog()
    screen = Screen(robot, settings, frames, log)
    try:
        for _, sample in bag.samples(settings, lambda _: None):
            screen.passed(sample)
    except InputError as error:
        return [Finding(ERROR, str(error))]
    counted = [Finding(NOTE, f"Left out: {count} {COUNTED[kind]}.") for kind, count in log.counts.items()]
    return [*(Finding(WARNING, text) for text in log.warnings), *counted]


def _print_json(robot: Robot, surveys: dict[str, Survey], findings: list[Finding], proposal: str) -> None:
    topics: dict[str, Any] = {
        source: {"topic": each.topic, "type": each.type_name, "messages": len(each.received), "rate": each.rate}
        for source, each in surveys.items()
    }
    terminal.print_json({
        "format_version": JSON_VERSION,
        "robot": {"name": robot.name, "base_link": robot.base_link, "mass": robot.mass},
        "topics": topics,
        "findings": [each._asdict() for each in findings],
        "proposed_settings": proposal or None,
    })  # fmt: skip


def _show(robot: Robot, surveys: dict[str, Survey], findings: list[Finding], proposal: str) -> None:
    counts = f"{len(robot.links)} links, {len(robot.joints)} moving joints, {robot.mass:.5g} kg"
    print(f"Robot '{robot.name}': {counts}; '{robot.base_link}' floats.")
    if surveys:
        table = terminal.table("", "input", "topic", "type", "messages", "rate")
        for source, each in surveys.items():
            table.add_row(source, each.topic, each.type_name, str(len(each.received)), f"{each.rate:.3g} Hz")
        terminal.show(table)
    for level, text in sorted(findings, key=lambda each: (ERROR, WARNING, NOTE).index(each.level)):
        print(f"{level}: {text}")
    if not any(each.level in (ERROR, WARNING) for each in findings):
        print("Nothing is wrong.")
    if proposal:
        print(f"\n{proposal}", end="")
