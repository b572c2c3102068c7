"""Each channel's noise model, the robust loss, and the weights that follow from the two."""

import numpy as np

from spaceid_ros.estimation.significance import CERTAIN, CLEAR, OUTLIER
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.linearisation import Errors, Linearisation
from spaceid_ros.estimation.solver.tuning import ChannelNoise, NoiseModel, Weighted
from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import FEWEST_FOR_NOISE, MEDIAN_LENGTH, median, running_median, white_noise

_KNEE = 4.5  # of a residual's length in sigmas: the loss is quadratic up to here, as for all but 1 in 7000 good ones
_NEIGHBOURS = 9  # readings whose median says what is usual; up to four in a row can be outliers
_FEWEST = 8  # readings from which a level that nobody has declared is estimated
_LEAST_SCALE = 1e-8  # of the coarse level, which keeps the weights finite
_LEAST_BUILT_SCALE = 3e-3  # of the coarse level: 60 µm, 60 µrad, 30 µrad/s
_FLATTEST = 0.05  # no axis is taken to be quieter than this part of the noisiest; on a table some read exact zeros
_BLOCKS = (1, 4, 8)  # intervals over which residuals are summed, to see whether they average away
_FEWEST_BLOCKS = 5  # for a variance of their means
_LASTING_SHARE = 0.5  # of the variance of a sensor whose errors last
_INFLATED = 4.0  # times the variance that the white part of the residuals explains
_JITTER_RATIOS = np.r_[0.0, 2.0 ** np.arange(-2, 5)]  # tried: the rms effect of wrong stamps, over the white noise
_FEWEST_FOR_JITTER = 80  # readings, to see whether the noise grows with the slope
_FEWEST_DECLARED = 2  # readings against which a declared level is tested
_FITTED_FREEDOM = 3  # degrees of freedom that the fit takes from an undeclared axis, and at most one in so many
_AXES_DIFFER = 2.0  # margins of chance, beyond which the axes get levels of their own
_LIVE_AXIS = 0.1  # of the noisiest axis's power: a quieter one is left out of the test of whiteness
_RATTLE_SHARE = 0.5  # of an interval, over which residuals are averaged to show a rattle
_SETTLED_WEIGHTS = 1.15  # weights that change by a smaller factor have converged
_WEIGHT_JUMP = 3.0  # the factor on a reading's weight from which it matters that it has become an outlier


def base_sigma(linearisation: Linearisation, channel: str) -> Array:
    """Return the sigma of each reading as it was declared, or else the coarse level, with what its model adds."""
    readings = linearisation.span.readings[channel]
    sigma = np.where(np.isnan(readings.sigma), CHANNELS[channel].coarse_noise, readings.sigma)
    sigma *= np.sqrt(_left_in_mean(linearisation.sensors[channel].error_time, readings.count))[:, None]
    return np.hypot(sigma, linearisation.residuals[channel].noise)


def _left_in_mean(error_time: float, count: Array | float) -> Array | float:
    """Return the part of a reading's variance that a brief mean of `count` keeps. What lasts does not average away."""
    share = _LASTING_SHARE if error_time else 0.0
    return share + (1 - share) / count


def expected_lasting(error_time: float, rate: float, count: float = 1.0) -> float:
    """Return 1 + 2 share τ f, for a Gauss-Markov error that lasts τ seconds and is read f times a second.

    If each reading is a mean of `count`, the 1 is 1 / count, and the whole is over the variance of such a mean.
    """
    return max(float((1 / count + 2 * _LASTING_SHARE * error_time * rate) / _left_in_mean(error_time, count)), 1.0)


def _expected_lasting(linearisation: Linearisation, channel: str) -> float:
    readings = linearisation.span.readings[channel]
    rate = len(readings) / max(linearisation.span.durations.sum(), 1e-3)
    return expected_lasting(linearisation.sensors[channel].error_time, rate, float(readings.count.mean()))


def weigh(linearisation: Linearisation, errors: Errors, model: NoiseModel, fitted: bool) -> dict[str, Weighted]:
    """Return the weights of reweighted least squares under the loss of dynamic covariance scaling.

    A residual is measured against its neighbours' too, so a model that is still far off loses no data. Once the states
    are `fitted`, a whole burst counts as outliers, if the first channel sees nothing amiss at that time.
    """
    found = {}
    witness: tuple[Array, Array] | None = None
    for name, error in errors.items():
        nodes = linearisation.span.readings[name].node
        scale, lasting, jitter = model.get(name, ChannelNoise())
        own = np.square(base_sigma(linearisation, name) * scale)
        variance = (
            own + linearisation.input_noise.variances[name] + np.square(jitter * linearisation.residuals[name].slope)
        )
        lengths = norm(error / np.sqrt(variance))
        usual = running_median(lengths, _NEIGHBOURS) if len(lengths) > 2 else lengths
        if witness is None:
            witness = nodes, usual
        elif fitted:
            usual = np.minimum(usual, np.maximum(median(lengths), np.interp(nodes, *witness)))
        lengths = lengths / np.maximum(1.0, usual / MEDIAN_LENGTH)
        used = ~linearisation.batch.ignored[linearisation.intervals(name), list(CHANNELS).index(name)]
        robust = np.minimum(1.0, 2 / (1 + (lengths / _KNEE) ** 2)) * used
        excess = (lasting or _expected_lasting(linearisation, name)) - 1
        long_run = variance + (excess * own if excess else 0.0)
        log_density = _log_density(variance[used], long_run[used], robust[used], len(linearisation.span))
        weights = robust[:, None] / np.sqrt(long_run)
        found[name] = Weighted(np.sqrt(variance), (lengths < OUTLIER) & used, weights, log_density)
    return found


def _log_density(variance: Array, long_run: Array, robust: Array, intervals: int) -> float:
    """Return the part of some readings' log likelihood that their weighted squares leave out.

    Errors that last take the long-run variance only in each interval's mean, and the robust loss exceeds its square.
    """
    known = np.isfinite(variance)
    white = variance[known] / long_run[known]
    lasting = (1 - white).sum() - np.log(white).sum() * min(intervals / max(len(variance), 1), 1.0)
    surplus = _KNEE**2 * ((1 - robust) * (3 - robust)).sum()
    return -float(np.log(variance[known]).sum() + lasting + surplus) / 2


def learn(linearisation: Linearisation, errors: Errors, weighted: dict[str, Weighted], model: NoiseModel) -> NoiseModel:
    """Return the noise model that a fit's residuals show. A declared level stands unless they are clearly larger."""
    learned = dict(model)
    for name, (total, kept, *_) in weighted.items():
        declared = np.isfinite(linearisation.span.readings[name].sigma[kept]).sum(axis=0) > 0
        if kept.sum() < (_FEWEST_DECLARED if declared.any() else _FEWEST):
            continue
        sigma = base_sigma(linearisation, name)[kept]
        valid = np.isfinite(total[kept])
        # A reading tells of the sensor's own noise only as far as the inputs' noise does not outweigh it.
        inputs = np.broadcast_to(linearisation.input_noise.variances[name], total.shape)[kept]
        typical = median(inputs)
        own_share = 1 - np.clip(inputs - typical, 0.0, None) / np.square(total[kept])
        normalised = np.where(valid, errors[name][kept] / sigma * np.sqrt(own_share), 0.0)
        slopes = np.where(valid, linearisation.residuals[name].slope[kept] / sigma, 0.0)
        scale = _scales(normalised, valid.sum(axis=0), declared)
        widening, ratio = _jitter(normalised / scale, slopes / scale)
        if ratio:
            scale = _scales(normalised / widening, valid.sum(axis=0), declared)
        scale = np.maximum(scale, _least_scale(linearisation))
        whitened = normalised / (scale * widening)
        lasting = _lasting(whitened, linearisation.intervals(name)[kept], _expected_lasting(linearisation, name))
        jitter = ratio * np.sqrt(np.square(scale).mean() / max(np.square(slopes).mean(), 1e-300))
        learned[name] = ChannelNoise(scale, lasting, float(jitter))
    return learned


def _least_scale(linearisation: Linearisation) -> float:
    """Readings without any noise would let the tolerances chase what is only the error of a simulator's steps."""
    return max(_LEAST_SCALE, _LEAST_BUILT_SCALE * min(linearisation.problem.settings.tolerance.level, 1.0))


def without_inflation(
    linearisation: Linearisation, errors: Errors, weighted: dict[str, Weighted], model: NoiseModel
) -> NoiseModel:
    """Return the model with each channel held to a few times the variance of its residuals' brief part.

    What is brief is noise of the reading: the sensor's own, and the rattle of gears and of a soft grasp, which leaves
    the momentum as it was. Only what lasts can be a disturbance.
    """
    found = dict(model)
    span = linearisation.span
    for name in errors.keys() & model.keys():
        readings = span.readings[name]
        if len(readings) < FEWEST_FOR_NOISE:
            continue
        times = (np.cumsum(span.steps) - span.steps)[readings.node]
        normalised = errors[name] / base_sigma(linearisation, name)
        expected = _expected_lasting(linearisation, name)
        brief = white_noise(times, normalised)
        if name in linearisation.input_noise.rates:
            kept = weighted[name].kept
            rattle = _rattle(times[kept], normalised[kept], _RATTLE_SHARE * float(median(span.durations)))
            brief = np.maximum(brief, rattle / np.sqrt(expected))
        brief = np.maximum(brief, max(_FLATTEST * brief.max(), _least_scale(linearisation)))
        brief = np.where(np.isfinite(readings.sigma).any(axis=0), np.maximum(brief, 1.0), brief)
        scale, lasting, jitter = model[name]
        if (np.square(scale / brief) * lasting).max() > _INFLATED * expected:
            scale = np.minimum(scale, np.sqrt(_INFLATED) * brief)
            found[name] = ChannelNoise(scale, _INFLATED * expected / np.square(scale / brief).max(), jitter)
    return found


def is_inflated(fit: Fit) -> bool:
    """Say whether a channel's noise has had to grow far beyond the brief part of its residuals."""
    noise = fit.tuning.noise
    brief = without_inflation(fit.linearisation, fit.least_errors, fit.weighted, noise)
    return any(each is not noise[name] for name, each in brief.items())


def _rattle(times: Array, residuals: Array, seconds: float) -> Array:
    """Return the white noise that would shake the means over so many seconds as much as these residuals do.

    Their third differences cancel what is slow. The rms counts, since gears cross their play only now and then.
    """
    _, firsts, counts = np.unique(times // seconds, return_index=True, return_counts=True)
    if len(firsts) < _FEWEST_BLOCKS:
        return np.zeros(3)
    means = np.add.reduceat(residuals, firsts) / counts[:, None]
    return np.sqrt(np.square(np.diff(means, 3, axis=0)).mean(axis=0) / 20 * counts.mean())


def _scales(normalised: Array, counts: Array, declared: Array) -> Array:
    """Return each axis's rms. The axes share one where they do not clearly differ."""
    freedom = np.maximum(counts - np.where(declared, 0, np.minimum(counts // _FITTED_FREEDOM, _FITTED_FREEDOM)), 1)
    squares = np.square(normalised).sum(axis=0)
    variances = squares / freedom
    pooled = squares.sum() / freedom[counts > 0].sum() if counts.any() else 1.0
    margin = CLEAR * np.sqrt(2 / freedom)
    if (abs(np.log(np.maximum(variances, 1e-300) / max(pooled, 1e-300))) < _AXES_DIFFER * margin).all():
        variances = np.full(3, pooled)
        margin = margin / np.sqrt(3)
    variances = np.maximum(variances, max(_FLATTEST**2 * variances.max(), _LEAST_SCALE**2))
    return np.sqrt(np.where(declared & (variances < 1 + margin), 1.0, variances))


def _jitter(whitened: Array, slopes: Array) -> tuple[Array | float, float]:
    """Find whether the noise grows with the signal's slope, as it does where stamps err.

    Return the factor on each reading's sigma, and the rms ratio of that part to the rest.
    """
    moving = np.square(slopes).mean(axis=0) > 0
    if not moving.any() or len(whitened) < _FEWEST_FOR_JITTER:
        return 1.0, 0.0
    shape = np.square(slopes) / np.square(slopes).mean()
    factors = 1 + _JITTER_RATIOS[:, None, None] ** 2 * shape[:, moving]
    levels = np.maximum((np.square(whitened[:, moving]) / factors).mean(axis=1), 1e-300)
    likelihoods = -(np.log(factors).sum(axis=(1, 2)) + len(whitened) * np.log(levels).sum(axis=1)) / 2
    best = int(likelihoods.argmax())
    if likelihoods[best] - likelihoods[0] < CERTAIN:
        return 1.0, 0.0
    return np.sqrt(1 + _JITTER_RATIOS[best] ** 2 * shape), float(_JITTER_RATIOS[best])


def _lasting(whitened: Array, intervals: Array, expected: float) -> float:
    """Test whiteness by batch means: errors that last do not average away, and count as that much more noise.

    The `expected` factor is a floor, since a fit can absorb lasting errors and so hide them from this test.
    """
    power = np.square(whitened).mean(axis=0)
    live = whitened[:, power > _LIVE_AXIS * power.max()]
    found = expected
    for length in _BLOCKS:
        _, firsts, counts = np.unique(intervals // length, return_index=True, return_counts=True)
        if len(firsts) < _FEWEST_BLOCKS or not live.size:
            break
        variance = float(np.mean(np.add.reduceat(live, firsts) ** 2 / counts[:, None]))
        if variance > 1 + CLEAR * np.sqrt(2 / (len(firsts) * live.shape[1])):
            found = max(found, variance)
    return found


def differ(first: dict[str, Weighted], second: dict[str, Weighted]) -> bool:
    """Say whether a channel's weights differ as a whole, or a reading is an outlier in only one."""
    for name, each in first.items():
        before = each.weights
        after = second[name].weights
        ratio = (before.sum(axis=0) + 1e-300) / (after.sum(axis=0) + 1e-300)
        changed = (np.maximum(before, after) > _WEIGHT_JUMP * np.minimum(before, after)).any(axis=1)
        if (abs(np.log(ratio)) > np.log(_SETTLED_WEIGHTS)).any() or (changed & (each.kept != second[name].kept)).any():
            return True
    return False
