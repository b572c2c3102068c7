import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spaceid_ros.model import lapack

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


def test_the_small_routines_agree_with_numpys():
    general = np.random.default_rng(0).normal(size=(5, 5))
    definite = general @ general.T
    root = lapack.inverse_root(definite)
    values, vectors = lapack.symmetric_eigen(definite)
    assert_allclose(lapack.inverse(general), np.linalg.inv(general))
    assert_allclose(root @ root.T, np.linalg.inv(definite))
    assert_allclose(values, np.linalg.eigvalsh(definite))
    assert_allclose(vectors * values @ vectors.T, definite)


@pytest.mark.parametrize("routine", [lapack.inverse, lapack.inverse_root])
def test_a_singular_matrix_raises_as_in_numpy(routine):
    with pytest.raises(np.linalg.LinAlgError):
        routine(np.ones((3, 3)))
