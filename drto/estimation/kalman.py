"""The two steps of the Kalman filter, on a model that has been linearized."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from drto.records import Floats


class Transition(NamedTuple):
    """How the state at an interval's end answers to that at its start, and to inputs held through it."""

    states: Floats
    inputs: Floats

    @classmethod
    def over(cls, length: float, by_states: Floats, by_inputs: Floats, sizes: Floats) -> "Transition":
        count = len(by_states)
        if not count:
            return cls(by_states, by_inputs)
        scales = np.append(sizes, np.ones(by_inputs.shape[1]))
        generator = np.zeros((len(scales), len(scales)))
        generator[:count] = length * np.hstack([by_states, by_inputs]) * scales / sizes[:, None]
        whole = expm(generator)[:count] * sizes[:, None] / scales
        return cls(whole[:, :count], whole[:, count:])

    def spread(self, covariance: Floats, drifts: Floats, input_sigmas: Floats) -> Floats:
        pushed = self.inputs * input_sigmas
        return self.states @ covariance @ self.states.T + pushed @ pushed.T + np.diag(drifts**2)


class Correction(NamedTuple):
    step: Floats
    covariance: Floats
    surprise: float  # the mean square of the innovations, in their own variances; NaN without readings


def correct(covariance: Floats, slopes: Floats, innovations: Floats, sigmas: Floats) -> Correction:
    """An innovation that is NaN is a missing reading. Joseph's form keeps the covariance positive."""
    read = np.isfinite(innovations)
    if not read.any():
        return Correction(np.zeros(len(covariance)), covariance, np.nan)
    slopes, innovations = slopes[read] / sigmas[read, None], innovations[read] / sigmas[read]
    seen = slopes @ covariance
    solved = np.linalg.solve(seen @ slopes.T + np.eye(len(slopes)), np.column_stack([innovations, seen]))
    gain = solved[:, 1:].T
    kept = np.eye(len(covariance)) - gain @ slopes
    narrowed = kept @ covariance @ kept.T + gain @ gain.T
    surprise = float(innovations @ solved[:, 0]) / len(innovations)
    return Correction(gain @ innovations, (narrowed + narrowed.T) / 2, surprise)


def whitening(covariance: Floats, sizes: Floats) -> Floats:
    """W with W'W the inverse of the covariance. What is known exactly keeps a trace of uncertainty."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), (1e-7 * sizes) ** 2))
    values, vectors = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return (vectors / np.sqrt(np.maximum(values, 1e-9))).T / sigmas
