import subprocess
import sys

PROGRAM = """
import sys
import numpy as np
import spaceid_ros.cli.identify
from spaceid_ros.model import lapack
print(sorted({"scipy.linalg", "rosbags"} & sys.modules.keys()))
matrix = np.random.default_rng(0).normal(size=(5, 3))
ours = np.triu(lapack.dgeqrf(matrix)[0])
import scipy.linalg, scipy.optimize
print(np.array_equal(ours, scipy.linalg.qr(matrix)[1]), scipy.optimize.nnls(np.eye(1), [2.0])[0][0])
"""


def test_the_command_starts_without_the_slow_imports_and_scipy_still_works_after_it():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).splitlines() == ["[]", "True 2.0"]
