"""An estimate as a message and as markers."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("spaceid_ros.msg")

from rclpy.serialization import deserialize_message, serialize_message

from spaceid_ros.estimation.results.estimate import BodyEstimate, Estimate
from spaceid_ros.nodes.estimate_message import from_message, to_message
from spaceid_ros.nodes.estimator.markers import to_markers

pytestmark = pytest.mark.nodes

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
SEMI_AXES, SIGMAS = np.array([0.2, 0.5, 0.9]), np.array([0.001, 0.002, 0.004])


def ellipsoid_body(bounded=True):
    """A uniform ellipsoid of 50 kg: I = m (b² + c²) / 5 about its first axis."""
    inertia = TURN @ np.diag(10 * (SEMI_AXES @ SEMI_AXES - SEMI_AXES**2)) @ TURN.T
    covariance = np.eye(10)
    covariance[1:4, 1:4] = TURN.T @ np.diag(SIGMAS**2) @ TURN
    value = np.r_[50, 0.1, 0.2, 0.3, inertia[np.triu_indices(3)]]
    return BodyEstimate(value, covariance, np.arange(10) % 3 == 0, np.full(10, bounded))


@pytest.mark.parametrize("status", ["ok", "no_excitation", "misfit"])
def test_an_estimate_survives_the_wire(status):
    bodies = {"target": ellipsoid_body(), "tank": ellipsoid_body(bounded=False)}
    estimate = Estimate(status, 1_700_000_000_123_456_789, bodies, ellipsoid_body(), 12.0, 1.1, ("why",), {"x": (1, 2)})
    message = to_message(estimate, "base")
    assert message.status == getattr(message, status.upper())
    assert message.bodies[0].inertia.ixz == bodies["target"].value[6]
    back = from_message(deserialize_message(serialize_message(message), type(message)))
    assert back.to_json() == estimate.to_json()
    assert np.array_equal(back.system.covariance, estimate.system.covariance)


def test_markers_have_the_shape_of_the_body_and_of_its_uncertainty():
    def markers(body):
        return {marker.ns: marker for marker in to_markers(Estimate("ok", 0, {"target": body}, body)).markers}

    def shape(marker):
        q, size = marker.pose.orientation, marker.scale
        axes = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix() * [size.x, size.y, size.z] / 2
        return axes @ axes.T

    drawn = markers(ellipsoid_body())
    assert np.allclose(shape(drawn["inertia"]), TURN @ np.diag(SEMI_AXES**2) @ TURN.T)
    assert np.allclose(shape(drawn["uncertainty"]), TURN.T @ np.diag((3 * SIGMAS) ** 2) @ TURN)
    assert {(marker.header.frame_id, marker.pose.position.z) for marker in drawn.values()} == {("target", 0.3)}
    unbounded = markers(ellipsoid_body(bounded=False))["uncertainty"]
    assert unbounded.action == unbounded.DELETE
