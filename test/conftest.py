"""The `ros` fixture: a private ROS graph. Tests that use it are skipped where there is no ROS."""

from importlib import import_module

import pytest


def _why_no_ros():
    try:
        for module in ("spaceid_ros.nodes", "rclpy", "spaceid_ros.msg"):
            import_module(module)
    except ImportError as error:
        return f"needs ROS 2 and the built messages, which `make test` sets up ({error})"
    return ""


NO_ROS = _why_no_ros()


def pytest_addoption(parser):
    parser.addoption("--require-ros", action="store_true", help="fail where the node tests would be skipped")


def pytest_configure(config):
    if NO_ROS and config.getoption("--require-ros"):
        raise pytest.UsageError(f"The node tests would be skipped: each {NO_ROS}.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "ros" in item.fixturenames:
            item.add_marker("nodes")


@pytest.fixture
def ros(tmp_path):
    if NO_ROS:
        pytest.skip(NO_ROS)
    from ros_graph import Graph

    with Graph(tmp_path) as graph:
        yield graph
