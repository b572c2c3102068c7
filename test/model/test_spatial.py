"""Our rotations against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from spaceid_ros.model import spatial


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e-9, 1e-3, 1.0, 20.0])
def test_rotations_agree_with_scipy(size):
    vectors = size * np.random.default_rng(0).standard_normal((50, 3))
    rotations = Rotation.from_rotvec(vectors)
    matrices = rotations.as_matrix()
    assert_allclose(spatial.exp(vectors), matrices, atol=1e-13)
    assert_allclose(spatial.log(matrices), rotations.as_rotvec(), atol=1e-12)
    assert_allclose(spatial.from_quaternion(-3 * rotations.as_quat()), matrices, atol=1e-13)
    assert_allclose(spatial.from_rpy(vectors), Rotation.from_euler("xyz", vectors).as_matrix(), atol=1e-13)
    assert_allclose(spatial.exp(vectors.reshape(5, 10, 3))[0, 1], spatial.exp(vectors[1]))


def test_no_rotations_and_nan_pass_through():
    assert spatial.from_quaternion(np.zeros((0, 4))).shape == spatial.exp(np.zeros((0, 3))).shape == (0, 3, 3)
    assert np.isnan(spatial.exp(np.full(3, np.nan))).all()
