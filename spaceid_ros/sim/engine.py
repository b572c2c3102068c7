"""MuJoCo, which is an optional dependency."""

from spaceid_ros.errors import InputError

try:
    import mujoco
    from mujoco import MjSpec  # noqa: F401  # an empty folder of that name would import too
except ImportError:
    raise InputError("Simulation needs MuJoCo. Install it with: pip install mujoco") from None

__all__ = ["mujoco"]
