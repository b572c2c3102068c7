"""Nodes as real processes, and a node of the test's own that talks to them, on a DDS domain that no one else has."""

import fcntl
import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import rclpy
import yaml
from ament_index_python import get_package_prefix
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

PATIENCE = 60.0  # seconds; only a test that fails waits this long
DOMAINS = range(20, 70)


class Process:
    def __init__(self, command, log, environment):
        self.log = log
        with log.open("w") as file:
            self._process = subprocess.Popen(
                ["env", "--default-signal=HUP", *command],  # the tests themselves may run under `nohup`
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=environment,
                start_new_session=True,
            )
        self.pid = self._process.pid

    @property
    def output(self):
        return self.log.read_text()

    @property
    def running(self):
        return self._process.poll() is None

    def wait(self):
        return self._process.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        """Signal the whole process group, as Ctrl-C does, and return the exit status."""
        if self.running:
            os.killpg(self.pid, number)
        return self.wait()

    def end(self):
        try:
            self.stop()  # a kill would leave DDS's shared memory behind
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            print(f"--- {self.log.name}\n{self.output}")


class Graph:
    """`node` handles its callbacks only inside `until`, `spin` and `call`."""

    def __init__(self, folder):
        self.folder, self._exit, self._processes = folder, ExitStack(), []
        domain = self._claim_domain()
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_STATIC_PEERS="")
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(folder / "log")}
        self.environment["ROS_HOME"] = str(folder / "home")  # a killed controller leaves its marker there
        context = rclpy.Context()
        context.init(args=[], domain_id=domain, initialize_logging=False)
        self._exit.callback(context.try_shutdown)
        self.node = rclpy.create_node("test", context=context, enable_rosout=False, start_parameter_services=False)
        self._exit.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._exit.callback(self._executor.shutdown)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._exit.close()

    def _claim_domain(self):
        for domain in DOMAINS:
            lock = os.open(Path(tempfile.gettempdir(), f"spaceid-{os.getuid()}-{domain}"), os.O_CREAT, 0o600)
            self._exit.callback(os.close, lock)
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return domain
        raise RuntimeError("Every ROS domain for tests is taken.")

    def run(self, *command):
        log = self.folder / f"{len(self._processes)}-{Path(command[0]).name}.log"
        process = Process([str(word) for word in command], log, self.environment)
        self._processes.append(process)
        self._exit.callback(process.end)
        return process

    def start(self, executable, parameters=None, namespace="/", arguments=()):
        """Start an installed node with these nested or dotted parameters, and further `--ros-args`."""
        command = [Path(get_package_prefix("spaceid_ros"), "lib", "spaceid_ros", executable), "--ros-args"]
        if parameters:
            file = self.folder / f"{len(self._processes)}-parameters.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--params-file", file]
        return self.run(*command, "-r", f"__ns:={namespace}", *arguments)

    def launch(self, file, **arguments):
        """Start a launch file with `ros2 launch`, or skip the test where that is not installed."""
        if not shutil.which("ros2"):
            pytest.skip("needs `ros2 launch`, which is not on PyPI")
        return self.run("ros2", "launch", "spaceid_ros", file, *(f"{key}:={value}" for key, value in arguments.items()))

    def listen(self, kind, topic, latched=False):
        """The list that this topic's messages will be added to."""
        messages = []
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self.node.create_subscription(kind, topic, messages.append, QoSProfile(depth=1000, durability=durability))
        return messages

    def spin(self, seconds=0.0):
        """Handle callbacks for this long, and at least one that is waiting."""
        end = time.monotonic() + seconds
        self._executor.spin_once(0)
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def until(self, condition, what="the condition", patience=PATIENCE):
        """Handle callbacks until `condition()` is true, and return its value."""
        end = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < end, f"Timed out waiting for {what}."
            self._executor.spin_once(0.02)
        return result

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, f"the service {service}")
        future = client.call_async(kind.Request(**fields))
        self.until(future.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return future.result()
