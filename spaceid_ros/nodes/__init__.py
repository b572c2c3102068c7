"""Thin rclpy nodes."""

import os
import pkgutil

import spaceid_ros

# This must precede NumPy's import. The matrices are small, and BLAS threads would only fight the executor.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# The generated messages exist only in the colcon install, which a checkout or a pip install may hide.
spaceid_ros.__path__ = pkgutil.extend_path(spaceid_ros.__path__, spaceid_ros.__name__)
