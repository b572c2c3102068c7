"""`spaceid check`."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from spaceid_ros.cli.inputs import RECORDING_HELP, add_robot_arguments
from spaceid_ros.devices.base.survey import ERROR, NOTE, WARNING, Finding, Survey
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.quick_look.diagnosis import NO_SLIP, Diagnosis, setting_line
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.look import look_at
from spaceid_ros.files import audit
from spaceid_ros.files.proposal import propose, with_unknown_links
from spaceid_ros.files.settings_file import read_parameters, read_settings, settings_text
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.files import is_bag
from spaceid_ros.files.sources.recording import Recording
from spaceid_ros.files.sources.table.proposal import propose_columns
from spaceid_ros.files.sources.table.reader import Tables
from spaceid_ros.files.sources.table.survey import Listed, list_columns, stream_surveys
from spaceid_ros.files.survey import survey
from spaceid_ros.files.text import write_text
from spaceid_ros.files.urdf_file import read_robot, xacro_arguments
from spaceid_ros.model.robot import Robot
from spaceid_ros.reports import terminal
from spaceid_ros.schema import flatten, nested
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.faults import COUNTED, FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.messages import CONVERTERS, STATIC_FRAMES_TOPIC, MessageReader

JSON_VERSION = 1
_HOPELESS = 0.6  # of the motion: the quick look misses up to half of sound data from an air table
_PROPOSAL = "# Proposed from the recording. Check 'identify': the links whose inertials are unknown.\n"


@dataclass
class _Report:
    """What is found, as it grows."""

    findings: list[Finding]
    surveys: dict[str, Survey] = field(default_factory=dict)  # of the inputs in use, by source
    columns: list[Listed] = field(default_factory=list)
    tree: dict[str, Any] = field(default_factory=dict)  # the settings, as given or as proposed
    heading: str = ""  # the comments above proposed settings
    look: Diagnosis = field(default_factory=Diagnosis)

    @property
    def proposal(self) -> str:
        """The text of the settings, if they are proposed or mended."""
        mends = self.look.settings
        if not (self.heading or mends):
            return ""
        kept = nested({key: value for key, value in flatten(self.tree).items() if key not in mends})
        lines = [f"{setting_line(key, value)}  # {self.look.reasons[key]}" for key, value in mends.items()]
        lines += [f"# Or else, which the data cannot tell from that: {rival}." for rival in self.look.rivals]
        return self.heading + settings_text(kept, lines)

    def adopt(self, proposed: dict[str, Any], doubts: list[str], given: dict[str, Any]) -> Settings:
        """Return proposed settings, in which those that are given stand."""
        self.tree = nested(flatten(proposed) | given)
        self.heading = _PROPOSAL + "".join(f"# {' '.join(doubt.split())}\n" for doubt in doubts)
        self.findings += [Finding(WARNING, doubt) for doubt in doubts]
        return parse_settings(self.tree)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("bag", type=Path, nargs="?", metavar="RECORDING", help=RECORDING_HELP)
    add_robot_arguments(parser)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="the settings; where they name no topic, the inputs are proposed"
    )
    parser.add_argument(
        "--write-config", type=Path, metavar="FILE", help="save the proposed or mended settings as a new file"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    settings = read_settings(options.config, options.namespace) if options.config else Settings()
    if options.write_config and (not options.bag or options.write_config.exists()):
        raise InputError("--write-config needs a recording, and the name of a file that does not exist yet.")
    given = read_parameters(options.config.expanduser(), namespace=options.namespace) if options.config else {}
    robot = read_robot(options.urdf, settings.base_link, xacro_arguments(options.xacro_arguments))
    report = _Report([Finding(WARNING, text) for text in robot.warnings], tree=nested(given))
    if options.bag and is_bag(options.bag.expanduser()):
        with Bag(options.bag) as bag:
            _check_bag(bag, robot, settings, given, options.namespace, report)
    elif options.bag:
        _check_tables(Tables(options.bag.expanduser()), robot, settings, given, report)
    elif options.config:
        report.findings += _against_the_robot(robot, settings, {}, Frames(robot))
    findings = list(dict.fromkeys(report.findings))
    if report.heading and not options.write_config:  # these settings are only our guess, as is what is wrong with them
        findings = [each._replace(level=WARNING) if each.level == ERROR else each for each in findings]
    report.findings = findings
    errors = [each.text for each in findings if each.level == ERROR]
    if options.write_config and not errors:
        write_text(options.write_config, report.proposal or settings_text(report.tree))
    (_print_json if options.json else _show)(robot, report)
    if errors:
        more = f" (And {len(errors) - 1} more.)" if len(errors) > 1 else ""
        raise InputError(errors[0] + more + (" No settings were written." if options.write_config else ""))
    return 0


def _check_bag(
    bag: Bag, robot: Robot, settings: Settings, given: dict[str, Any], namespace: str | None, report: _Report
) -> None:
    by_topic = survey(bag, _readable_topics(bag, None if settings.topics else namespace))
    frames = Frames(robot)
    if not settings.topics:
        for frame in bag.static_frames([f"{namespace or ''}/"]):
            frames.add(frame)
        settings = report.adopt(*propose(robot, by_topic, frames), given)
    for frame in bag.static_frames(settings.topics.values()):
        frames.add(frame)
    report.findings += _topics(bag, settings, by_topic, report.surveys)
    report.findings += _against_the_robot(robot, settings, report.surveys, frames)
    if not any(each.level == ERROR for each in report.findings):
        report.findings += _quick_look(bag, robot, settings, report)
    report.findings += audit.unused(report.surveys, by_topic)
    report.findings += [Finding(WARNING, text) for text in bag.warnings]


def _check_tables(tables: Tables, robot: Robot, settings: Settings, given: dict[str, Any], report: _Report) -> None:
    try:
        if not settings.topics:
            proposed, doubts = propose_columns(robot, tables.folder, settings)
            settings = report.adopt(with_unknown_links(robot, proposed), doubts, given)
        tables.read(settings)
    except InputError as error:
        report.findings.append(Finding(ERROR, str(error)))
    else:
        report.surveys = stream_surveys(tables)
        report.findings += _against_the_robot(robot, settings, report.surveys, Frames(robot))
        if not any(each.level == ERROR for each in report.findings):
            report.findings += _quick_look(tables, robot, settings, report)
    report.columns = list_columns(tables)
    report.findings += [Finding(WARNING, text) for text in tables.warnings]


def _readable_topics(bag: Bag, namespace: str | None) -> list[str]:
    """The topics that some input can read; with a namespace, only those in it, and `/tf`."""
    readable = {name for types in CONVERTERS.values() for name in types}
    prefix = f"/{(namespace or '').strip('/')}/".replace("//", "/")
    return [
        name
        for name, each in bag.topics.items()
        if each.type_name in readable and each.count and not f"/{name}".endswith(STATIC_FRAMES_TOPIC)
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


def _quick_look(bag: Recording, robot: Robot, settings: Settings, report: _Report) -> list[Finding]:
    """What `identify` will leave out of these data, and the slips that they show. Sets the report's `look`."""
    log = FaultLog()
    try:
        report.look = look_at(robot, settings, (sample for _, sample in bag.samples(settings, lambda _: None)), log)
    except InputError as error:
        return [Finding(ERROR, str(error))]
    counted = [Finding(NOTE, f"Left out: {count} {COUNTED[kind]}.") for kind, count in log.counts.items()]
    return [
        *(Finding(WARNING, text) for text in (*report.look.causes, *log.warnings)),
        *counted,
        *_unexplained(report.look),
    ]


def _unexplained(look: Diagnosis) -> Iterator[Finding]:
    if (look.missed or 0.0) > _HOPELESS and not look.causes:
        yield Finding(WARNING, f"The quick look finds no floating robot that moves like this one. {NO_SLIP}")


def _print_json(robot: Robot, report: _Report) -> None:
    topics: dict[str, Any] = {
        source: {"topic": each.topic, "type": each.type_name, "messages": len(each.received), "rate": each.rate}
        for source, each in report.surveys.items()
    }
    terminal.print_json({
        "format_version": JSON_VERSION,
        "robot": {"name": robot.name, "base_link": robot.base_link, "mass": robot.mass},
        "topics": topics,
        "columns": [each._asdict() for each in report.columns],
        "findings": [each._asdict() for each in report.findings],
        "proposed_settings": report.proposal or None,
        "suggested_settings": dict(report.look.settings),
        "quick_look": {"missed": report.look.missed, "moments": dict(report.look.moments)},
    })  # fmt: skip


def _show(robot: Robot, report: _Report) -> None:
    counts = f"{len(robot.links)} links, {len(robot.joints)} moving joints, {robot.mass:.5g} kg"
    print(f"Robot '{robot.name}': {counts}; '{robot.base_link}' floats.")
    for name, columns in groupby(report.columns, key=lambda each: each.table):
        table = terminal.table(name, "column", "unit", "first value", "used as")
        for column in columns:
            table.add_row(column.name, column.unit, column.first, column.used_as)
        terminal.show(table)
    if report.surveys:
        table = terminal.table("", "input", "topic", "type", "rows" if report.columns else "messages", "rate")
        for source, each in report.surveys.items():
            table.add_row(source, each.topic, each.type_name, str(len(each.received)), f"{each.rate:.3g} Hz")
        terminal.show(table)
    if report.look.fits:
        mended = ", with the slips mended," if report.look.settings else ""
        print(f"Quick look: a linear fit{mended} misses {report.look.missed:.1%} of the base's turning.")
    if moments := ", ".join(f"{name} {float(f'{value:.2g}'):g}" for name, value in report.look.moments.items()):
        print(f"Roughly, the whole robot has {moments} kg m² in one of its poses. 'spaceid identify' gives the answer.")
    for level, text in sorted(report.findings, key=lambda each: (ERROR, WARNING, NOTE).index(each.level)):
        print(f"{level}: {text}")
    if not any(each.level in (ERROR, WARNING) for each in report.findings):
        print("Nothing is wrong.")
    if report.proposal:
        print(f"\n{report.proposal}", end="")
