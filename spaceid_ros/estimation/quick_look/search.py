"""The one search that ranks every device's conventions, one or two at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import log
from typing import Any, NamedTuple

from spaceid_ros.devices.base.conventions import USUAL, Convention
from spaceid_ros.estimation.quick_look.checks import MOMENTUM, Checks
from spaceid_ros.estimation.work import Work
from spaceid_ros.settings import Settings

GAIN = 3.0  # by which a slip must cut a miss. Less is within the reach of chance, and a true slip mostly gains over 10.
_TIE = 1.5  # misses within this factor of each other cannot be told apart
_RARITY = 1.1  # the factor by which a less usual slip must fit better, so that ties are named in a sensible order
_LEADS = 2  # of each check's best single slips, which get every other as a partner


class Slip(NamedTuple):
    """A convention of the device that has this section."""

    section: str
    convention: Convention


class Trial(NamedTuple):
    """Settings that mend some slips, and the share that each check then misses."""

    slips: tuple[Slip, ...]
    settings: Settings
    shares: Mapping[str, float]

    @property
    def mends(self) -> dict[str, Any]:
        """The dotted keys that the slips change, and their values."""
        return {f"{section}.{each.key}": each.value for section, each in self.slips}


class Search:
    """`stated` is the trial of the settings as they are."""

    def __init__(self, checks: Checks, stated: Trial) -> None:
        self._checks = checks
        self._stated = stated
        self._tried = {stated.settings: stated}
        self._given_up: set[Settings] = set()

    @staticmethod
    def as_stated(checks: Checks) -> Work[Trial]:
        """Run each check that has enough readings, with the settings as they are."""
        settings = checks.glance.problem.settings
        shares = {}
        for name, check in checks.all.items():
            if (share := check.share(settings)) is not None:
                shares[name] = share
            yield checks.take_work()
        return Trial((), settings, shares)

    def best(self) -> Work[list[Trial]]:
        """Return the slips that explain the data best, and any others that do as well; or none."""
        yield from self._extended(self._stated)
        if (leader := self._leader()).slips:
            yield from self._extended(leader)
        if self._checks.glance.is_short:
            return self._ranked()
        # Two sensors may share a slip. To mend one of them spoils their comparison, until the other is mended too.
        if unexplained := self._stated.shares.keys() - self._passed(self._leader()):
            yield from self._extended(self._stated, may_spoil=True)
        singles = [trial for trial in self._tried.values() if len(trial.slips) == 1]
        if unexplained:
            for name in self._failing(self._stated):
                for lead in sorted(singles, key=lambda trial: trial.shares[name])[:_LEADS]:
                    yield from self._extended(lead)
        # A comparison of sensors shows one slip at a time. The momentum may show neither until both are mended,
        # and a wrong pair may nearly mimic the right one.
        if MOMENTUM in self._stated.shares.keys() - self._passed(self._stated) and not self._is_settled():
            for single in singles:
                if single.slips[0].convention.rarity == USUAL and not self._spoils(single):
                    yield from self._extended(single)
        return self._ranked()

    def _ranked(self) -> list[Trial]:
        ranked = sorted(filter(self._explains, self._tried.values()), key=self._cost)
        return [trial for trial in ranked if self._cost(trial) < self._cost(ranked[0]) + log(_TIE)]

    def _is_settled(self) -> bool:
        """Say whether the leader leaves so little of the momentum unexplained that no other could gain on it."""
        leader = self._leader()
        check = self._checks.all[MOMENTUM]
        enough = check.limit / GAIN if len(leader.slips) == 1 else check.floor
        return leader.shares[MOMENTUM] < enough

    def _leader(self) -> Trial:
        return min(filter(self._explains, self._tried.values()), key=self._cost, default=self._stated)

    def _failing(self, trial: Trial) -> list[str]:
        """Return the checks that miss by so much that a slip could gain enough, if it left nearly the floor."""
        return [name for name, share in trial.shares.items() if share > (GAIN + 1) * self._checks.all[name].floor]

    def _partners(self, trial: Trial) -> Iterator[Slip]:
        """Yield the slips of each device that a failing check suspects, but none that would undo one of the trial's."""
        glance = self._checks.glance
        suspects = {section for name in self._failing(trial) for section in self._checks.all[name].suspects}
        taken = {key for key, value in trial.mends.items() if not isinstance(value, list)}
        for device in trial.settings.devices:
            if device.section in suspects:
                for each in device.conventions(glance.problem.robot, glance.active.get(device.section, [])):
                    if f"{device.section}.{each.key}" not in taken:
                        yield Slip(device.section, each)

    def _extended(self, trial: Trial, may_spoil: bool = False) -> Work[None]:
        """Try one more slip, in every way that has not been tried yet. One that spoils a check is given up at once."""
        for slip in self._partners(trial):
            settings = _mended(trial.settings, slip)
            if settings in self._tried or (settings in self._given_up and not may_spoil):
                continue
            shares = dict(trial.shares)
            for name in shares:
                check = self._checks.all[name]
                if slip.section in check.sections:
                    share = check.share(settings)
                    shares[name] = share if share is not None and share >= 0 else 1.0  # none, or not a number
                    yield self._checks.take_work()
                    if self._is_spoilt(name, shares[name]) and not may_spoil:
                        self._given_up.add(settings)
                        break
            else:
                self._tried[settings] = Trial((*trial.slips, slip), settings, shares)

    def _gain(self, name: str, share: float) -> float:
        floor = self._checks.all[name].floor
        return (min(self._stated.shares[name], 1.0) + floor) / (min(share, 1.0) + floor)

    def _passed(self, trial: Trial) -> dict[str, float]:
        """Return the gain of each check that a trial passes."""
        shares = trial.shares.items()
        return {name: self._gain(name, share) for name, share in shares if share < self._checks.all[name].limit}

    def _is_spoilt(self, name: str, share: float) -> bool:
        return self._stated.shares[name] < self._checks.all[name].limit and self._gain(name, share) < 1 / _TIE

    def _explains(self, trial: Trial) -> bool:
        """Say whether a trial gains clearly in some check, which it then passes, and spoils none."""
        gains = max(self._passed(trial).values(), default=0.0) > GAIN
        return gains and not self._spoils(trial)

    def _spoils(self, trial: Trial) -> bool:
        return any(self._is_spoilt(*each) for each in trial.shares.items())

    def _cost(self, trial: Trial) -> float:
        """Each slip must pay for itself. A check that it does not pass has no say."""
        price = sum(log(GAIN) + each.rarity * log(_RARITY) for _, each in trial.slips)
        return price - sum(map(log, self._passed(trial).values()))


def _mended(settings: Settings, slip: Slip) -> Settings:
    _, key, value, _ = slip.convention
    changes = {key: tuple(value) if isinstance(value, list) else value}
    return replace(settings, **{slip.section: replace(getattr(settings, slip.section), **changes)})
