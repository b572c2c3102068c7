"""The planner against random motions, and its sigmas against the spread of simulated runs."""

import time
from dataclasses import replace

import numpy as np

from benchmarks import Row
from spaceid_ros.control.plan import Plan
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.planning.planner import Planner
from spaceid_ros.sim import robots
from spaceid_ros.sim.campaign import varied
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.papers import LI_HOME
from spaceid_ros.sim.scenarios import following

DURATION, SWING, RANDOM_MOTIONS, RUNS = 60.0, 0.8, 20, 100  # s; rad either side of the home pose
SCENES = {
    "target": (robots.SERVICER_HOME, {}),
    "base-and-target": (robots.SERVICER_HOME, {"thrusters.names": robots.THRUSTERS, "plan.impulse": 300}),
    "camera": (LI_HOME, {"camera.frame": "camera", "plan.target_distance": 1.5}),
}


def flown(experiment: Experiment, plan: Plan, seed: int) -> tuple[Array, Array]:
    """The estimator's errors and sigmas over their sizes, after MuJoCo has flown the plan."""
    experiment = following(experiment, plan)
    simulation = Simulation(experiment, seed)
    arrivals = [(sample.stamp - START_STAMP, sample) for sample in simulation]
    bodies = identify(experiment.guessed_robot(), experiment.settings(), lambda: arrivals).estimate.bodies
    truth = np.array([simulation.plant.body_values(name) for name in bodies])
    sizes = np.array([inertial.sizes(values) for values in truth])
    values, sigmas = np.array([(body.value, body.sigma) for body in bodies.values()]).swapaxes(0, 1)
    return ((values - truth) / sizes).ravel(), (sigmas / sizes).ravel()


def scene_rows(name: str, runs: int) -> list[Row]:
    """The plan is made about the true inertials. The estimator starts from the scenario's wrong guess."""
    home, more = SCENES[name]
    safe = {"plan.lower": list(np.subtract(home, SWING)), "plan.upper": list(np.add(home, SWING))}
    experiment = varied(name, 0, more_settings={**safe, **more})
    robot = parse_urdf(experiment.urdf).with_values(experiment.truth)
    start = time.process_time()
    planner = Planner(robot, experiment.settings(), DURATION)
    design = planner.optimised()
    seconds = time.process_time() - start
    if experiment.watched:  # where the plan takes it to be
        sight = design.flight.kinematics.placement("camera")[0, :3] @ [0, 0, more["plan.target_distance"], 1]
        experiment = replace(experiment, watched=replace(experiment.watched, position=sight))
    errors, sigmas = np.array([flown(experiment, design.plan, seed) for seed in range(runs)]).swapaxes(0, 1)
    others = [flown(experiment, planner.design(planner.random()).plan, k)[1].max() for k in range(RANDOM_MOTIONS)]
    worst, usual = np.median(sigmas.max(axis=1)), np.median(others)
    ratios = planner.relative_sigmas(design.flight) / errors.std(axis=0, ddof=1)
    gain = f"{worst:.3%} against {usual:.3%}: {usual / worst:.1f} times smaller"
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return [
        (f"Planning a minute, {name}", f"{seconds:.0f} s of CPU time", "under 60 s", seconds < 60),
        (f"Worst sigma, plan and random motion, {name}", gain, "1.5 times smaller", bool(usual > 1.5 * worst)),
        (f"Expected sigma over spread of {runs} runs, {name}", spread, "0.7 to 1.3", bool(abs(ratios - 1).max() < 0.3)),
    ]


def rows() -> list[Row]:
    return [row for name in SCENES for row in scene_rows(name, RUNS)]
