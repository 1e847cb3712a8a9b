"""What the estimator takes and gives. Times are in the model's unit, counted from the start of the run."""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np
from pydantic import Field

from drto.model.trajectory import Trajectory
from drto.records import Array, Record


class LateReading(Record):
    """The result of a sample that was drawn at `time`."""

    name: str
    time: float
    value: float


class Observation(Record):
    """One scan's usable data. An input that it does not name keeps its value from the scan before."""

    time: float
    readings: dict[str, float] = Field(default_factory=dict)
    inputs: dict[str, float] = Field(default_factory=dict)  # at the time of the readings, and from then on
    applied: dict[str, float] = Field(default_factory=dict)  # since the scan before
    late: list[LateReading] = Field(default_factory=list)


class Belief(Record):
    """The Gaussian that sums up all readings up to `time`, those of `time` included."""

    time: float
    names: list[str]
    mean: Array
    covariance: Array
    algebraics: dict[str, float] = Field(default_factory=dict)
    inputs: dict[str, float] = Field(default_factory=dict)  # those that the plant has told


class Noise(Record):
    """How far the default process noise has been raised because the model misses the readings."""

    level: float = 1.0
    misfit: float = 1.0  # the running mean of the squared innovations, in their own variances


class EstimateStatus(StrEnum):
    ESTIMATED = "estimated"
    PREDICTED = "predicted"  # integrated on from an earlier estimate
    FAILED = "failed"


class Estimate(Record):
    """The plant as it is believed to be. `covariance` is over `names`: states, fitted parameters, biases."""

    time: float
    status: EstimateStatus
    reason: str = ""
    values: dict[str, float] = Field(default_factory=dict)
    sigmas: dict[str, float] = Field(default_factory=dict)
    names: list[str] = Field(default_factory=list)
    covariance: Array = Field(default_factory=lambda: np.empty((0, 0)))
    biases: dict[str, float] = Field(default_factory=dict)  # reading less truth, by measurement
    offsets: dict[str, float] = Field(default_factory=dict)  # the same, by the quantity that is measured
    inputs: dict[str, float] = Field(default_factory=dict)  # as the plant told them, biases and all
    residuals: dict[str, float] = Field(default_factory=dict)  # reading less estimate, in sigmas
    observable: bool = True
    unobserved: list[str] = Field(default_factory=list)  # what only the lost readings could see

    @property
    def usable(self) -> bool:
        return self.status is not EstimateStatus.FAILED

    def variance(self, gradient: Mapping[str, float]) -> float:
        """Of a quantity with these slopes."""
        slopes = np.array([gradient.get(name, 0.0) for name in self.names])
        return float(slopes @ self.covariance.reshape(len(slopes), len(slopes)) @ slopes)


class EstimationRequest(Record):
    """The observations follow the prior. Without one, the first is held against the model's start."""

    observations: list[Observation] = Field(min_length=1)
    prior: Belief | None = None
    guess: Trajectory | None = None
    noise: Noise = Field(default_factory=Noise)
    last_read: dict[str, float] = Field(default_factory=dict)  # when each measurement last gave a reading


class Estimation(Record):
    """An estimate, and what the next request takes over."""

    status: EstimateStatus
    reason: str = ""
    estimate: Estimate
    prior: Belief | None = None
    guess: Trajectory | None = None
    noise: Noise = Field(default_factory=Noise)
