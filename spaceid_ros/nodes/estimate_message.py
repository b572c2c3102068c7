"""An `Estimate` as a message, and back."""

import math

import numpy as np
from geometry_msgs.msg import Inertia, Vector3

from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, OK, BodyEstimate, Estimate
from spaceid_ros.msg import BodyEstimate as BodyMessage
from spaceid_ros.msg import ExtraEstimate, InertialEstimates
from spaceid_ros.settings import PARAMETER_NAMES
from spaceid_ros.signals.samples import SECOND

ESTIMATES_TOPIC = "inertial_estimates"
_CODES = {
    OK: InertialEstimates.OK,
    NO_EXCITATION: InertialEstimates.NO_EXCITATION,
    MISFIT: InertialEstimates.MISFIT,
}
_STATUSES = {code: status for status, code in _CODES.items()}


def to_message(estimate: Estimate, base_link: str) -> InertialEstimates:
    """Return an estimate's message. Extras that the data do not bound are left out, so that every number is finite."""
    message = InertialEstimates(
        status=_CODES[estimate.status],
        causes=list(estimate.causes),
        bodies=[_body_message(link, body) for link, body in estimate.bodies.items()],
        system=_body_message(base_link, estimate.system),
        condition_number=float(estimate.condition_number),
        normalised_residual=float(estimate.normalised_residual),
        extras=[
            ExtraEstimate(name=name, value=float(value), sigma=float(sigma))
            for name, (value, sigma) in estimate.extras.items()
            if math.isfinite(value + sigma)
        ],
    )
    message.header.frame_id = base_link
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(estimate.stamp), SECOND)
    return message


def from_message(message: InertialEstimates) -> Estimate:
    """Return the estimate in a message. A status that this version does not know counts as a misfit."""
    return Estimate(
        status=_STATUSES.get(message.status, MISFIT),
        stamp=message.header.stamp.sec * SECOND + message.header.stamp.nanosec,
        bodies={body.link: _body(body) for body in message.bodies},
        system=_body(message.system),
        condition_number=message.condition_number,
        normalised_residual=message.normalised_residual,
        causes=tuple(message.causes),
        extras={extra.name: (extra.value, extra.sigma) for extra in message.extras},
    )


def _body_message(link: str, body: BodyEstimate) -> BodyMessage:
    mass, x, y, z, *terms = body.value.tolist()
    return BodyMessage(
        link=link,
        inertia=Inertia(m=mass, com=Vector3(x=x, y=y, z=z), **dict(zip(PARAMETER_NAMES[4:], terms, strict=True))),
        covariance=body.covariance.flatten(),
        determined=body.determined.tolist(),
        bounded=body.bounded.tolist(),
    )


def _body(message: BodyMessage) -> BodyEstimate:
    inertia = message.inertia
    centre = message.inertia.com
    value = [inertia.m, centre.x, centre.y, centre.z, *(getattr(inertia, name) for name in PARAMETER_NAMES[4:])]
    covariance = np.reshape(message.covariance, (10, 10))
    return BodyEstimate(np.array(value), covariance, np.array(message.determined), np.array(message.bounded))
