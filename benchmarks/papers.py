"""Prints every table of docs/papers.md.

python -m benchmarks.papers [xu] [li] [nabavi] [zhang] [ning]
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import papers_checks as checks
from spaceid_ros.estimation.results.estimate import OK, Estimate
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation

SEEDS, SLOW_SEEDS = 9, 3  # runs with noise; the second where one takes several seconds
MOMENTS, PRODUCTS = [4, 7, 9], [5, 6, 8]
HEADERS = ("", "Published", "Ours, no noise", "Ours, with noise")


@dataclass(frozen=True)
class Run:
    experiment: Experiment
    estimate: Estimate
    truth: Array  # (unknown links, 10)
    system: Array
    history: list[tuple[float, Array]]  # of the online values

    @property
    def values(self) -> dict[str, Array]:
        return {name: body.value for name, body in self.estimate.bodies.items()}

    def errors(self, columns: Sequence[int], values: Array | None = None) -> float:
        """The worst error in percent of the true value, as the papers give it. True zeros are left out."""
        found, truth = (
            (np.array(list(self.values.values())) if values is None else values)[:, columns],
            self.truth[:, columns],
        )
        counted = abs(truth) > 1e-9
        return float(100 * abs(found[counted] / truth[counted] - 1).max())

    def settling_time(self, columns: Sequence[int], percent: float) -> float:
        """From when on the online values stay this close."""
        far = [index for index, (_, values) in enumerate(self.history) if self.errors(columns, values) > percent]
        return [*(time for time, _ in self.history), np.inf][max(far, default=-1) + 1]


def run(experiment: Experiment, seed: int, online: bool = False) -> Run:
    simulation, history = Simulation(experiment, seed), []
    arrivals = [(sample.stamp - START_STAMP, sample) for sample in simulation]

    def watch(time: float, estimate: Estimate) -> None:
        history.append((time, np.array([body.value for body in estimate.bodies.values()])))

    robot, settings = experiment.guessed_robot(), experiment.settings()
    estimate = identify(robot, settings, lambda: arrivals, online, watch if online else None).estimate
    truth = np.array([simulation.plant.body_values(name) for name in experiment.identify])
    return Run(experiment, estimate, truth, simulation.plant.system_values(), history)


class Runs:
    """Seed 0 without noise, and several seeds with it."""

    def __init__(self, name: str, seeds: int, online: bool = False, settings: Any = None, **changes: Any) -> None:
        draws = [(0, 0.0), *((seed, 1.0) for seed in range(seeds))]
        self.all = [run(replace(varied(name, k, noise, settings), **changes), k, online) for k, noise in draws]

    def cells(self, measure: Callable[[Run], float], unit: str = "") -> tuple[str, str]:
        """The figure without noise and its median with noise. A run whose status is not `ok` is named."""
        first, *rest = map(measure, self.all)
        texts = [_number(each, unit) for each in (first, float(np.median(rest)))]
        for index, runs in enumerate((self.all[:1], self.all[1:])):
            texts[index] += "".join(f" ({status})" for status in sorted({r.estimate.status for r in runs} - {OK}))
        return texts[0], texts[1]


def _number(value: float, unit: str) -> str:
    if not np.isfinite(value):
        return "not reached"
    text = f"{value:.1e}".replace("e-0", "e-") if 0 < abs(value) < 1e-3 else f"{value:.{2 + (abs(value) >= 10)}g}"
    return f"{text} {unit}".replace(" %", "%").strip()


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows)), sep="\n", flush=True)


def xu() -> None:
    runs = Runs("xu", SLOW_SEEDS)
    urdf, replays = runs.all[0].experiment.urdf, {}
    for each in runs.all:
        replays[id(each)] = checks.torque_replay(urdf, each.values)

    def system(run: Run, columns: slice) -> float:
        return float(100 * abs((run.estimate.system.value - run.system) / inertial.sizes(run.system))[columns].max())

    def flagged(run: Run) -> float:
        return sum(len(body.undetermined) for body in run.estimate.bodies.values())

    rows = [
        ["Equivalent body, mass", "5e-14%", *runs.cells(lambda r: system(r, slice(1)), "%")],
        ["Equivalent body, worst other value", "2e-10%", *runs.cells(lambda r: system(r, slice(1, None)), "%")],
        ["Links, worst mass", "1.2%", *runs.cells(lambda r: r.errors([0]), "%")],
        ["Links, worst centre of mass", "6.7%", *runs.cells(lambda r: r.errors([1, 2, 3]), "%")],
        ["Links, worst moment", "6%", *runs.cells(lambda r: r.errors(MOMENTS), "%")],
        ["Links, worst product", "9.5%", *runs.cells(lambda r: r.errors(PRODUCTS), "%")],
        ["Link values flagged as undetermined, of 70", "0", *runs.cells(flagged)],
    ]
    table(HEADERS, rows)
    before = checks.torque_replay(urdf, runs.all[0].experiment.guess)
    published = (
        ("Base position", "3.31e-5", "m"),
        ("Base attitude", "5.56e-4", "rad"),
        ("Joint angle", "7.96e-4", "rad"),
    )
    rows = [
        [name, f"{figure} {unit}", *runs.cells(lambda r, k=k: replays[id(r)][k], unit), _number(before[k], unit)]
        for k, (name, figure, unit) in enumerate(published)
    ]
    table(("Torque replay", *HEADERS[1:], "The first guess"), rows)
    schedule = runs.all[0].experiment
    floating = replace(schedule, motion=lambda times: schedule.motion(times + 60), duration=360.0, firing=None)
    rows = [[f"`{name}`", *(f"{x:.3f}" for x in peaks)] for name, peaks in checks.sensitivities(floating).items()]
    headers = ("Sensitivity", "Peak rate (rad/s)", "∂P/∂m (m/s)", "∂L/∂I, moments (1/s)", "∂L/∂I, products (1/s)")
    table(headers, [["Published bound, base", "0.03, assumed", "its speed", "0.03", "0.06"], *rows])


def li() -> None:
    rows = []
    for method in ("window", "light"):
        runs = Runs("li", SEEDS, settings={"method": method})
        centre = runs.cells(lambda r: 1e3 * np.linalg.norm(r.values["base"][1:4] - r.truth[0, 1:4]), "mm")
        rows.append([f"`{method}`, mass", "from 4.9%; a plot only", *runs.cells(lambda r: r.errors([0]), "%")])
        rows.append([f"`{method}`, centre of mass", "from 41 mm; a plot only", *centre])
    rows.append(["`light`, condition number", "", *runs.cells(lambda r: r.estimate.condition_number)])
    rows.append(["`light`, error bound", "", *runs.cells(lambda r: 100 * r.estimate.extras["error_bound"][0], "%")])
    table(HEADERS, rows)


def nabavi() -> None:
    rows, planar = [], [0, 1, 2, 9]
    for name, published, settings in (
        ("`recursive`, main form", "under 10 s", {"method": "recursive"}),
        ("`recursive`, difference form", "about 20 s", {"method": "recursive", "recursive.form": "difference"}),
        ("`window`", "", {}),
    ):
        runs = Runs("nabavi", SLOW_SEEDS, True, settings)
        rows.append([f"{name}: within 1% from", published, *runs.cells(lambda r: r.settling_time(planar, 1.0), "s")])
        rows.append([f"{name}: worst error at 30 s", "", *runs.cells(lambda r: r.errors(planar), "%")])
    table(HEADERS, rows)


def zhang() -> None:
    rows, values = [], [0, 1, 2, 3, *MOMENTS]
    for form, name, published in (
        ("Momentum", "zhang", ("0.1% within 20 s", "0.066% at 10 m/s", "7.2%", "")),
        ("Force", "zhang-force", ("0.1% within 20 s, but for the target's moment", "0.67%", "0.67%", "")),
    ):
        runs = Runs(name, SLOW_SEEDS, online=True)
        at_twenty = runs.cells(lambda r: r.errors(values, dict(r.history)[20.0]), "%")
        rows.append([f"{form} form, online: worst error at 20 s", published[0], *at_twenty])
        speeds = {"at rest": (0, 0, 0), "at (200, 200) m/s": (200, 200, 0), "at 7.6 km/s": (7600, 0, 0)}
        for (words, velocity), figure in zip(speeds.items(), published[1:], strict=True):
            runs = Runs(name, SLOW_SEEDS, linear_velocity=velocity)
            rows.append([f"{form} form, {words}: worst moment", figure, *runs.cells(lambda r: r.errors(MOMENTS), "%")])
    table(HEADERS, rows)


def ning() -> None:
    runs = Runs("ning", SEEDS)
    replays = {id(each): 100 * checks.motion_replay(each.experiment, each.values) for each in runs.all}
    rows = [
        ["Mass", "0.10%", *runs.cells(lambda r: r.errors([0]), "%")],
        ["Centre of mass", "0.43%", *runs.cells(lambda r: r.errors([1]), "%")],
        ["Worst moment", "5.19%", *runs.cells(lambda r: r.errors(MOMENTS), "%")],
        ["Replay, base attitude", "0.25%", *runs.cells(lambda r: replays[id(r)][0], "%")],
        ["Replay, base position", "0.04%", *runs.cells(lambda r: replays[id(r)][1], "%")],
    ]
    table(HEADERS, rows)
    samples, noisy, rows = list(Simulation(varied("ning", 0, 0.0), 0)), varied("ning", 0), []
    for digits, published in enumerate(("234.52", "98.798", "99.016", "99.898", "99.896", "99.897"), 1):
        arrivals = [(sample.stamp - START_STAMP, sample) for sample in checks.rounded(samples, digits)]
        estimate = identify(noisy.guessed_robot(), checks.rounding_settings(noisy, digits), arrivals.copy).estimate
        body = estimate.bodies["target"]
        sigma = f"± {body.sigma[0]:.2g} kg" if body.bounded[0] else "no bound"
        rows.append([str(digits), f"{published} kg", f"{body.value[0]:.4f} kg", sigma, f"`{estimate.status}`"])
    table(("Decimals", "Published", "Ours", "Our sigma", "Status"), rows)


if __name__ == "__main__":
    papers = {each.__name__: each for each in (xu, li, nabavi, zhang, ning)}
    for chosen in sys.argv[1:] or papers:
        print(f"\n## {chosen}")
        papers[chosen]()
