"""What the launch files share."""


def fail_with_process(name: str, returncode: int) -> None:
    """Make `ros2 launch` fail where a process has: it exits with 0 unless a handler raises.

    A process that a signal ended has a negative code, and did not fail.
    """
    if returncode > 0:
        raise RuntimeError(f"{name} ended with exit status {returncode}; its message is above.")
