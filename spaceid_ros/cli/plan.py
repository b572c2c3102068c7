"""`spaceid plan`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from spaceid_ros.cli.inputs import add_model_arguments, check_outputs, read_model, seconds, whole_number
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import UNITS, BodyEstimate
from spaceid_ros.estimation.results.identifiability import blind_spots
from spaceid_ros.files.plan_file import write_plan
from spaceid_ros.model import inertial
from spaceid_ros.planning.planner import Design, Planner
from spaceid_ros.reports import terminal
from spaceid_ros.settings import PARAMETER_NAMES

JSON_VERSION = 1
_CAVEATS = (
    "The sigmas, the base's rate and its rest at the end hold as far as the URDF's inertials do.",
    "Only the URDF's collision shapes are kept clear. For anything else, set 'plan.lower' and 'plan.upper'.",
)
_MOST_EFFORT = 100  # times the usual search, at most


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_model_arguments(parser)
    parser.add_argument("--duration", type=seconds, required=True, metavar="S", help="the length of the manoeuvre")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="write the plan, as YAML")
    parser.add_argument("--preset", choices=["xu"], help="thrusters with the joints locked, then one joint at a time")
    parser.add_argument("--effort", type=float, default=1.0, metavar="FACTOR", help="multiply the length of the search")
    parser.add_argument("--seed", type=whole_number, default=0, metavar="N", help="draws where the search starts")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def run(options: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    model = read_model(options)
    check_outputs(options, "out")
    if not 0 < options.effort <= _MOST_EFFORT:
        raise InputError(f"--effort must lie above 0, and be at most {_MOST_EFFORT}.")
    planner = Planner(model.robot, model.settings, options.duration, options.seed)
    for text in (*model.robot.warnings, *planner.clearance.warnings):
        terminal.warn(text)
    for text in planner.notes:
        terminal.note(text)
    if options.preset:
        design = planner.xu()
    else:
        with terminal.progress("Searching", 1.0) as advance:
            design = planner.optimised(options.effort, advance)
    write_plan(options.out, design.plan)
    reasons = blind_spots(model.robot, model.settings, planner.unseen, bool(design.plan.thrusters))
    if options.json:
        terminal.print_json(_to_json(planner, design, reasons))
        for text in _CAVEATS:
            terminal.note(text)
    else:
        _show(planner, design, reasons)
        terminal.show(f"Wrote {options.duration:g} s of motion to '{options.out}'.", *_CAVEATS)
    return 0


def _limits(planner: Planner, design: Design) -> dict[str, float]:
    """The largest part of each limit that the plan uses."""
    envelope = planner.envelope
    flight = design.flight
    settings = planner.problem.settings
    strain = envelope.joint_strain(design.plan) * np.c_[[1, envelope.HEADROOM, envelope.HEADROOM]]
    arm = strain[:, ~envelope.is_wheel].max(axis=1, initial=0.0)
    used = dict(zip(("joint_range", "joint_speed", "joint_acceleration"), arm.tolist(), strict=True))
    if envelope.is_wheel.any():
        _, used["wheel_speed"], used["wheel_torque"] = strain[:, envelope.is_wheel].max(axis=1).tolist()
    used["base_rate"] = float(flight.base_rate.max() / settings.plan.max_base_rate)
    if envelope.thrusters:
        used["thrust"] = float(flight.thrust.max() / settings.controller.max_thrust)
        used["impulse"] = flight.impulse / envelope.impulse
    return used


def _to_json(planner: Planner, design: Design, reasons: list[str]) -> dict[str, Any]:
    return {
        "format_version": JSON_VERSION,
        "bodies": {name: body.to_json() for name, body in design.expected.bodies.items()},
        "system": design.expected.system.to_json(),
        "undeterminable": planner.unseen,
        "undeterminable_combinations": planner.unseen_count,
        "reasons": reasons,
        "limits_used": _limits(planner, design),
    }


def _table(title: str, body: BodyEstimate, unseen: list[str]) -> Any:
    table = terminal.table(title, "parameter", "URDF's guess", "sigma to expect", "unit", "over its size", "")
    for index, (name, part) in enumerate(zip(PARAMETER_NAMES, body.sigma / inertial.sizes(body.value), strict=True)):
        remark = "no motion determines it" if name in unseen else "" if body.determined[index] else "undetermined"
        relative = f"{100 * part:.2g}%" if np.isfinite(part) else ""
        table.add_row(name, *terminal.with_sigma(body.value[index], body.sigma[index]), UNITS[index], relative, remark)
    return table


def _show(planner: Planner, design: Design, reasons: list[str]) -> None:
    terminal.show(*(_table(name, body, planner.unseen[name]) for name, body in design.expected.bodies.items()))
    total = len(planner.problem.guess)
    if planner.unseen_count:
        terminal.show(
            _table("system (the whole robot, in the base's frame)", design.expected.system, []),
            f"With these sensors, no motion determines {planner.unseen_count} combinations of the {total} values.",
            *(f"- {reason}" for reason in reasons),
        )
    else:
        terminal.show(f"These sensors can determine all {total} values.")
    used = ", ".join(f"{name.replace('_', ' ')} {part:.0%}" for name, part in _limits(planner, design).items())
    terminal.show(f"Limits used: {used}.")
