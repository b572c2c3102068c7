"""`spaceid check`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spaceid_ros.cli import terminal
from spaceid_ros.cli.inputs import add_robot_arguments
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.estimator import Estimator
from spaceid_ros.files import audit
from spaceid_ros.files.audit import ERROR, WARNING, Finding
from spaceid_ros.files.bag import Bag
from spaceid_ros.files.proposal import propose
from spaceid_ros.files.settings_file import read_settings, settings_text
from spaceid_ros.files.survey import Survey, static_frames, survey
from spaceid_ros.files.text import write_text
from spaceid_ros.files.urdf_file import read_robot, xacro_arguments
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.messages import CONVERTERS, MessageReader
from spaceid_ros.signals.samples import StaticFrame

JSON_VERSION = 1
_PROPOSAL = "# Proposed from the bag. Check 'identify': the links whose inertials are unknown.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, nargs="?", metavar="BAG", help="a recording to check too")
    add_robot_arguments(parser)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="the settings; without, they are proposed from the bag"
    )
    parser.add_argument("--write-config", type=Path, metavar="FILE", help="save the proposed settings as a new file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(options: argparse.Namespace) -> int:
    if options.write_config and (options.config or not options.bag or options.write_config.exists()):
        raise InputError("--write-config needs a bag, no --config, and the name of a file that does not exist yet.")
    settings = read_settings(options.config, options.namespace) if options.config else None
    robot = read_robot(options.urdf, settings.base_link if settings else "", xacro_arguments(options.xacro_arguments))
    findings = [Finding(WARNING, text) for text in robot.warnings]
    surveys: dict[str, Survey] = {}
    static: list[StaticFrame] = []
    proposal = ""
    if options.bag:
        with Bag(options.bag) as bag:
            readable = {name for source, types in CONVERTERS.items() if source != "static_frames" for name in types}
            by_topic = survey(
                bag, (name for name, each in bag.topics.items() if each.type_name in readable and each.count)
            )
            if settings is None:
                tree = propose(robot, by_topic)
                settings, proposal = parse_settings(tree), _PROPOSAL + settings_text(tree)
            findings += _topics(bag, settings, by_topic, surveys)
            static = static_frames(bag)
            findings += [Finding(WARNING, text) for text in bag.warnings]
    if settings is not None:
        findings += _against_the_robot(robot, settings, surveys, static)
    if proposal:  # these settings are only our guess, and so is whatever is wrong with them
        findings = [each._replace(level=WARNING) if each.level == ERROR else each for each in findings]
    if options.write_config:
        write_text(options.write_config, proposal)
    (_print_json if options.json else _show)(robot, surveys, findings, proposal)
    if errors := [each.text for each in findings if each.level == ERROR]:
        raise InputError(errors[0] + (f" (And {len(errors) - 1} more.)" if len(errors) > 1 else ""))
    return 0


def _topics(
    bag: Bag, settings: Settings, by_topic: dict[str, Survey], by_source: dict[str, Survey]
) -> Iterator[Finding]:
    """Fills `by_source` with the configured topics that can be read."""
    for source, topic in settings.topics.items():
        try:
            name = bag.require(topic)
            MessageReader(source, name, bag.topics[name].type_name, settings, terminal.warn)
            by_source[source] = by_topic[name]
        except InputError as error:
            yield Finding(ERROR, str(error))


def _against_the_robot(
    robot: Robot, settings: Settings, surveys: dict[str, Survey], static: list[StaticFrame]
) -> list[Finding]:
    findings = list(audit.timing(surveys))
    try:
        Estimator(robot, settings)
    except InputError as error:
        return [*findings, Finding(ERROR, str(error))]
    return [*findings, *audit.geometry(robot, settings, surveys, static), *audit.reach(robot, settings, surveys)]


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
    for level, text in sorted(findings, key=lambda each: (ERROR, WARNING, audit.NOTE).index(each.level)):
        print(f"{level}: {text}")
    if not any(each.level in (ERROR, WARNING) for each in findings):
        print("Nothing is wrong.")
    if proposal:
        print(f"\n{proposal}", end="")
