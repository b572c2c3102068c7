"""How much each reading is trusted: its noise level, and whether it is an outlier."""

from typing import NamedTuple

import numpy as np

from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import median, running_median
from spaceid_ros.signals.span import Span

_GATE = 5.5  # on a residual's length: three Gaussian axes pass it all but once in a million
_MEDIAN_LENGTH = 1.54  # of such a residual
_NEIGHBOURS, _FEWEST = 9, 8
_LEAST_SCALE = 1e-8


class Trust(NamedTuple):
    """For the readings of one channel."""

    sigma: Array  # (n, 3): as declared or stated, or else the channel's coarse level
    scale: float  # what the residuals show that sigma must be multiplied by
    kept: Array  # (n,)
    weights: Array  # (n, 3): 1 / sigma in all, with the joints' blur; 0 for what is not kept


class Noise:
    """Each channel's level. A declared level stands unless the residuals are clearly larger."""

    def __init__(self) -> None:
        self.scales = dict.fromkeys(CHANNELS, 1.0)
        self.withheld: tuple[str, ...] = ()  # channels that get no trust, and so have no part in a fit

    def trust(
        self, span: Span, errors: dict[str, Array], ignored: Array, speed: float, fitted: bool, blur: dict[str, Array]
    ) -> dict[str, Trust]:
        """`speed` is that of a twist in body axes, where a small error in attitude turns into a large one in velocity.
        `blur` is the noise that the joints add to each predicted reading.

        A reading is an outlier if it is far off by its own noise and beside its neighbours. Once the states are
        `fitted`, so is a whole burst, if the sensor that best shows the turning sees nothing amiss at that time.
        """
        found: dict[str, Trust] = {}
        witness: tuple[Array, Array] | None = None
        for column, name in enumerate(CHANNELS):
            if name in self.withheld or not (readings := span.readings.get(name)):
                continue
            sigma = np.where(np.isnan(readings.sigma), CHANNELS[name].coarse_noise, readings.sigma)
            scale = self.scales[name]
            if name == "linear_velocity" and speed:
                turned = found.get("orientation")
                sigma = np.hypot(
                    sigma, speed * (float(median(turned.sigma)[0]) * turned.scale if turned else 0.0) / scale
                )
            total = np.hypot(sigma * scale, blur[name][:, None]) if name in blur else sigma * scale
            lengths = norm(errors[name] / total)
            usual = running_median(lengths, _NEIGHBOURS) if len(lengths) > 2 else lengths
            if witness is None:
                witness = readings.node, usual
            elif fitted:
                usual = np.minimum(usual, np.maximum(median(lengths), np.interp(readings.node, *witness)))
            kept = lengths < _GATE * np.maximum(1.0, usual / _MEDIAN_LENGTH)
            kept &= ~ignored[span.segment[readings.node], column]
            found[name] = Trust(sigma, scale, kept, kept[:, None] / total)
        return found

    def learn(self, span: Span, errors: dict[str, Array], trust: dict[str, Trust]) -> float:
        """Take the levels from the residuals of a fit. Returns the largest factor by which one changed."""
        change = 1.0
        for name, (sigma, old, kept, _) in trust.items():
            readings, count = span.readings[name], int(kept.sum())
            declared = bool(np.isfinite(readings.sigma).any())
            if count < (2 if declared else _FEWEST):
                continue
            normalised = (errors[name] / sigma)[kept]
            level = np.square(normalised).sum() / (3 * count - (0 if declared else min(count, 9)))
            if declared and level < 1 + 5 * np.sqrt(2 / (3 * count)):
                level = 1.0
            # Errors that last for several readings do not average away, and count as that much more noise.
            _, firsts, counts = np.unique(span.segment[readings.node[kept]], return_index=True, return_counts=True)
            lasting = np.mean(np.add.reduceat(normalised, firsts) ** 2 / counts[:, None])
            if lasting > level * (1 + 5 * np.sqrt(2 / (3 * len(counts)))):
                level = lasting
            self.scales[name] = new = max(float(np.sqrt(level)), _LEAST_SCALE)
            change = max(change, new / old, old / new)
        return change
