"""Finds soft modes: a peak in the residuals' spectrum that a mode explains better than noise does."""

from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.mass import soft_modes
from spaceid_ros.estimation.solver.fit import Fit
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.estimation.solver.window import Window

_SUSPECT = 12.0  # the log likelihood that a disturbance must have gained before a mode is looked for
_EVIDENCE = 12.0  # and that the mode must gain over it
_FEWEST_CYCLES = 3.0
_SHORTEST = 8.0  # s of data
_READINGS_PER_CYCLE = 4.0
_PEAK = 50.0  # χ² of three axes at one frequency; noise comes this far once in 10⁸
_BAND = 2.0  # a peak is measured against the frequencies within this factor
_LARGEST = 5.0  # prior sigmas: a part that sways more than this is no soft mode, but an outside force
_APART = 0.08  # of its frequency, that a new mode lies from every other


def with_another_mode(window: Window) -> Window | None:
    """Return the window with one more mode, not yet refitted, if its last fit asks for one."""
    fit = window.fit
    problem = window.problem
    if fit is None or not fit.weighted or problem.settings.table.enabled:
        return None
    disturbances = [noise.name for noise in problem.process_noises if noise.symptom]
    is_suspect = fit.is_inflated or any(fit.tuning.evidence.get(name, 0.0) > _SUSPECT for name in disturbances)
    is_allowed = len(problem.modes) < len(problem.settings.modes.frequencies) + problem.settings.modes.search
    if not (is_suspect and is_allowed and fit.linearisation.span.durations.sum() > _SHORTEST):
        return None
    ringing = {soft_modes.names_of(index).state for index in range(len(problem.modes))}
    calm = replace(fit.tuning, levels={name: each for name, each in fit.tuning.levels.items() if name in ringing})
    if (frequency := _peak(fit.retuned(calm))) is None:
        return None
    trial = window.copy()
    trial.cover(problem.with_mode(frequency))
    prior = trial.prior.about(trial.constants)
    linearisation = Linearisation(trial.batch, trial.batch.trajectory(trial.problem, prior.constants), prior)
    noisy = Fit(linearisation, fit.weighted, fit.tuning, fit.knowledge, trial.constants)
    best = max(noisy, noisy.retuned(calm), key=lambda each: each.log_likelihood)
    names = soft_modes.names_of(len(problem.modes))
    place = trial.problem.place
    if (
        not best.log_likelihood > fit.log_likelihood + _EVIDENCE
        or abs(best.step.changes[:, place[names.state]]).max() > _LARGEST * soft_modes.RINGING
        or abs(best.step.constants[place[names.mass]]).max() > _LARGEST * soft_modes.EFFECTIVE_MASS
    ):
        return None
    trial.tuning = replace(best.tuning, growth={})
    return trial


def _peak(fit: Fit) -> float | None:
    """Return the frequency, in Hz, at which the first channel's residuals stand out most from those around."""
    name, weighted = next(iter(fit.weighted.items()))
    span = fit.linearisation.span
    times = (np.cumsum(span.steps) - span.steps)[span.readings[name].node]
    if len(times) < 10 * _READINGS_PER_CYCLE or not (period := float(np.median(np.diff(times)))) > 0:
        return None
    slots = np.round(times / max(period, times[-1] / (4 * len(times)))).astype(int)
    regular = np.zeros((4 * (slots[-1] + 1), 3))  # padded, for a finer grid of frequencies
    np.add.at(regular, slots, fit.least_errors[name] * weighted.weights)
    power = 2 * np.square(abs(np.fft.rfft(regular, axis=0))).sum(axis=1) / len(times)
    frequencies = np.fft.rfftfreq(len(regular), times[-1] / slots[-1])
    possible = (frequencies > _FEWEST_CYCLES / times[-1]) & (frequencies < 1 / (_READINGS_PER_CYCLE * period))
    for known in fit.linearisation.problem.modes:
        possible &= abs(frequencies / known - 1) > _APART
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]), False]
    peaks = np.flatnonzero(possible & is_peak & (power > _PEAK))
    background = [np.median(power[round(peak / _BAND) : round(peak * _BAND) + 1]) for peak in peaks]
    return float(frequencies[peaks[(power[peaks] / background).argmax()]]) if len(peaks) else None
