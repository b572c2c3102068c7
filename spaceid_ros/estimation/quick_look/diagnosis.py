"""What the quick look finds, in words, and the settings that mend it."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.quick_look.checks import MOMENTUM, Checks
from spaceid_ros.estimation.quick_look.glance import Glance
from spaceid_ros.estimation.quick_look.regression import size
from spaceid_ros.estimation.quick_look.search import GAIN, Search, Trial
from spaceid_ros.estimation.work import Work, work_of
from spaceid_ros.model.spatial import rms
from spaceid_ros.signals.span import Span

NO_SLIP = "No slip of units, axes, signs or order was found that explains this."
_MOST_NAMED = 3  # alternatives that the data cannot tell from the best
_NEWS = 0.25  # of a span: less new data than this would hardly change what was found
_ROUGH = 0.3  # of a moment: a wider sigma is no answer at all
_CALIBRATED = 0.4  # an error of the gyro's scale that the full fit finds by itself, on a built robot
_IDEAL_SCALE_ERROR = 0.03  # the same on an ideal robot
_FEWEST_RATES = 20  # readings of the gyro, to tell recoil from noise
_NO_RECOIL = 1.2  # times the white noise: a rate that varies by less shows no recoil


@dataclass(frozen=True)
class Diagnosis:
    """What the readings show without the full fit."""

    causes: Sequence[str] = ()  # a sentence for each slip or fault, which ends in its cure
    settings: Mapping[str, Any] = field(default_factory=dict)  # dotted keys and the values that mend the slips
    reasons: Mapping[str, str] = field(default_factory=dict)  # the slip that each of those keys mends
    rivals: Sequence[str] = ()  # other slips that would explain the data as well
    missed: float | None = None  # the share of the base's turning that the linear fit misses, with those settings
    fits: bool = False  # that share is small enough for a robot to explain the data
    moments: Mapping[str, float] = field(default_factory=dict)  # kg m²: those of the whole robot that it shows
    stamp: int = 0  # of the newest data, or 0 before any look


def diagnose(problem: Problem, span: Span, last: Diagnosis | None = None) -> Work[Diagnosis]:
    """Take a quick look at a span, unless the `last` saw most of it. If a check fails, search the conventions."""
    first, final = int(span.stamps[0]), int(span.stamps[-1])
    if last and last.stamp and 0 <= final - last.stamp <= _NEWS * (final - first):
        return last
    yield work_of(len(span.stamps) * (1 + len(span.firings) / 2), 0)
    if faults := [*_no_recoil(span), *_unread_field(span)]:
        return Diagnosis(faults, stamp=final)
    checks = Checks(Glance(problem, span))
    stated = yield from Search.as_stated(checks)
    best, *others = (yield from Search(checks, stated).best()) or [stated]
    reasons: dict[str, str] = {}
    for section, each in best.slips:
        reasons[f"{section}.{each.key}"] = f"{reasons.get(f'{section}.{each.key}', '')} {each.text}.".strip()
    causes = [f"{reason} Set '{setting_line(key, best.mends[key])}'." for key, reason in reasons.items()]
    rivals = [f"{_words(each)} ({_lines(each.mends)})" for each in others[:_MOST_NAMED]]
    if rivals:
        more = f"; or {len(others) - len(rivals)} more" if len(others) > len(rivals) else ""
        causes.append(
            f"These data cannot tell that from another slip, so check which it is: {'; or '.join(rivals)}{more}."
        )
    causes += _wrong_scale(checks, best)
    missed = best.shares.get(MOMENTUM)
    if missed is None and not causes:  # too little was checked to rule a slip out
        return Diagnosis()
    moments = {}
    if fits := missed is not None and missed < checks.all[MOMENTUM].limit:
        found = zip(("ixx", "iyy", "izz"), *checks.momentum(best.settings).moments(), strict=True)
        moments = {name: float(value) for name, value, sigma in found if sigma < _ROUGH * value}
    return Diagnosis(causes, best.mends, reasons, rivals, missed, fits, moments, final)


def setting_line(key: str, value: Any) -> str:
    """Return a setting as a line of a parameter file."""
    if isinstance(value, list):
        return f"{key}: [{', '.join(map(_quoted, value))}]"
    return f"{key}: {str(value).lower() if isinstance(value, bool) else value}"


def _quoted(name: str) -> str:
    """Quote a name that YAML might take for something else, such as a number, `y` or `off`."""
    return name if re.fullmatch(r"[A-Za-z]\w*[_\d]\w*", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def _lines(mends: Mapping[str, Any]) -> str:
    return " and ".join(f"'{setting_line(*each)}'" for each in mends.items())


def _words(trial: Trial) -> str:
    return ", and ".join(each.text[0].lower() + each.text[1:] for _, each in trial.slips)


def _wrong_scale(checks: Checks, trial: Trial) -> Iterator[str]:
    """Name a gyro whose scale is off by a factor that is no unit's."""
    settings = trial.settings
    oriented = [each for each in checks.turners if each.channel.is_orientation and each.channel.name in trial.shares]
    if not oriented or checks.turners[0].channel.name != "gyro" or oriented[0].device(settings).watches_target:
        return
    other = oriented[0]
    glance = checks.glance
    turnings = [checks.turning(each, settings) for each in (checks.turners[0], other)]
    rows = glance.whole(turnings[0].valid & turnings[1].valid)
    read, seen = (glance.change(glance.integral(each.rate))[rows] for each in turnings)
    gain = size(read - read.mean(axis=0)) / size(seen - seen.mean(axis=0))
    if abs(gain - 1) > (_CALIBRATED if settings.tolerance.level else _IDEAL_SCALE_ERROR):
        share = checks.agreement(other, settings, gain)
        if share is not None and GAIN * share < min(trial.shares[other.channel.name], 1.0):
            yield f"The gyro reads {gain:.3g} times the rate that the {other.section} shows."


def _no_recoil(span: Span) -> Iterator[str]:
    gyro = span.readings.get("gyro")
    if gyro and len(gyro) >= _FEWEST_RATES and span.excited.any():
        white = rms(np.diff(gyro.value, axis=0)) / np.sqrt(2)
        if rms(gyro.value - gyro.value.mean(axis=0)) < _NO_RECOIL * white:
            yield "The base does not recoil when the joints move or the thrusters fire. Is it fixed, or on the ground?"


def _unread_field(span: Span) -> Iterator[str]:
    if span.firings_of("magnetorquers") and "magnetic_field" not in span.readings:
        yield (
            "The magnetorquers are on, but the magnetometer gives no reading that can be used. Is it in tesla? "
            "If not, set 'magnetometer.unit'."
        )
