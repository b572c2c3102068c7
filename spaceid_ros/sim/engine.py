"""MuJoCo, which is an optional dependency."""

from spaceid_ros.errors import InputError

try:
    import mujoco
except ImportError:
    raise InputError("Simulation needs MuJoCo. Install it with: pip install mujoco") from None

__all__ = ["mujoco"]
