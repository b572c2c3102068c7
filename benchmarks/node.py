"""The estimator node in real time, beside a node that only receives the same messages at the same time."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import spaceid_ros.nodes  # noqa: F401  (makes the generated messages importable)
from benchmarks import Row, robots
from spaceid_ros.devices.odometry import TwistSample
from spaceid_ros.files.settings_file import settings_text
from spaceid_ros.files.urdf_file import with_inertials
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation

DURATION, WARM_UP = 40.0, 5.0
WORK = "The node at 450 messages a second"


def rows() -> list[Row]:
    """CPU and age are taken after the warm-up; drops over the whole run."""
    try:
        import spaceid_ros.msg  # noqa: F401
    except ImportError:
        return [(WORK, "not measured: no ROS", "", False)]
    return [*_rows(f"{WORK}, built", robots.built()), *_rows(f"{WORK}, soft", robots.soft())]


def _rows(work: str, experiment: Experiment) -> list[Row]:
    experiment = replace(robots.at_rates(experiment, 200, 50), duration=DURATION)
    dropped, (ours, baseline), (arrivals, stamps) = _measure(experiment)
    ages, pause = (arrivals - stamps) / 1e6, np.diff(arrivals).max() / 1e6
    cpu = f"{ours / baseline:.2f} times ({ours:.1%} of a core, against {baseline:.1%})"
    age = f"median {np.median(ages):.0f} ms, worst {max(ages):.0f} ms; at most {pause:.0f} ms between estimates"
    return [
        (f"{work}: samples dropped", str(dropped), "none", dropped == 0),
        (f"{work}: CPU over a node that only receives", cpu, "at most 2.5 times", bool(ours <= 2.5 * baseline)),
        (f"{work}: age of an estimate's newest data", age, "under 250 ms", bool(max(ages) < 250)),
    ]


@contextmanager
def _process(*arguments: str) -> Iterator[int]:
    with subprocess.Popen(
        [sys.executable, *arguments], stderr=subprocess.DEVNULL, cwd=Path(__file__).parents[1]
    ) as child:
        try:
            yield child.pid
        finally:
            child.send_signal(signal.SIGINT)


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _measure(experiment: Experiment) -> tuple[int, Array, Array]:
    """Messages dropped, the share of a core that each node took, and the estimates' arrival times and stamps."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.task import Future
    from spaceid_ros.msg import InertialEstimates

    from spaceid_ros.nodes.base import LATCHED, Executor
    from spaceid_ros.nodes.outputs import SamplePublisher

    samples, namespace = list(Simulation(experiment, 0)), f"/benchmark_{os.getpid()}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        inputs = {"urdf_file": str(folder / "robot.urdf"), **experiment.settings_tree()}
        (folder / "robot.urdf").write_text(with_inertials(experiment.urdf, experiment.guess))
        (folder / "settings.yaml").write_text(settings_text(inputs))
        common = "--ros-args", "-r", f"__ns:={namespace}"
        estimator = "-c", "from spaceid_ros.nodes.estimator.node import main; main()"
        pids = [
            stack.enter_context(_process(*estimator, *common, "--params-file", str(folder / "settings.yaml"))),
            stack.enter_context(_process("-m", "benchmarks.node_baseline", *common)),
        ]
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        node, executor = rclpy.create_node("sensors", namespace=namespace), Executor()
        stack.callback(executor.shutdown)
        publisher, estimates, health = SamplePublisher(node, experiment.settings().topics), [], {}

        def on_estimate(message: Any) -> None:
            estimates.append((time.time_ns(), message.header.stamp.sec * SECOND + message.header.stamp.nanosec))

        def on_health(message: Any) -> None:
            mine = (status for status in message.status if status.hardware_id == namespace)
            health.update({pair.key: pair.value for status in mine for pair in status.values})

        def spin(seconds: float) -> None:
            executor.spin_until_future_complete(Future(executor=executor), timeout_sec=max(seconds, 1e-5))

        node.create_subscription(InertialEstimates, "inertial_estimates", on_estimate, LATCHED)
        node.create_subscription(DiagnosticArray, "/diagnostics", on_health, 10)
        executor.add_node(node)
        deadline = time.monotonic() + 60
        while any(each.get_subscription_count() < len(pids) for each in publisher.publishers.values()):
            if time.monotonic() > deadline:
                raise RuntimeError("The nodes of the benchmark did not start.")
            spin(0.1)
        shift, before = time.time_ns() + SECOND - START_STAMP, None
        for stamp, group in groupby(samples, lambda sample: sample.stamp):
            spin((stamp + shift - time.time_ns()) / SECOND)
            publisher.publish(sample._replace(stamp=stamp + shift) for sample in group)
            if before is None and stamp - START_STAMP >= WARM_UP * SECOND:
                before = np.array([_cpu_seconds(pid) for pid in pids])
                estimates.clear()
        shares = (np.array([_cpu_seconds(pid) for pid in pids]) - before) / (DURATION - WARM_UP)
        measured = np.transpose(estimates)
        spin(2.5)
    received = sum(int(value) for key, value in health.items() if key.startswith("received"))
    refused = sum(int(health.get(key, 0)) for key in ("dropped", "over_rate", "late", "overflow", "off_clock"))
    return sum(not isinstance(sample, TwistSample) for sample in samples) - received + refused, shares, measured
