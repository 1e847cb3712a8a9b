"""The local methods: how to combine measurements, and what holding them loses near the optimum.

All work in the distance from the optimal inputs, scaled so that the loss is half its square. No result then
depends on which controls serve as the free inputs. A *subset* is a row of positions among the quantities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from drto.case.schema.design import Criterion
from drto.errors import CaseError
from drto.records import Floats, Indices
from drto.studies.design.holding import DEPENDENT, unit_rows
from drto.studies.design.records import Derivatives
from drto.studies.design.reduced import Reduced
from drto.studies.design.scenarios import magnitudes

_LEAST_ERROR = 1e-7  # of a candidate's span: the formulas divide by the errors


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A row for each quantity: `gain` is G Juu^(-1/2), `drift` is F Wd, and `errors` is the diagonal of Wn."""

    gain: Floats
    drift: Floats
    errors: Floats

    @classmethod
    def of(cls, gains: Floats, hessian: Floats, disturbance_sizes: Floats, errors: Floats) -> "LocalModel":
        """`gains` and `hessian` are by the inputs, and then by the disturbances."""
        free = gains.shape[1] - len(disturbance_sizes)
        root = np.linalg.cholesky(hessian[:free, :free])
        gain = np.linalg.solve(root, gains[:, :free].T).T
        drift = _sensitivity(gains, hessian, free) * disturbance_sizes
        span = np.abs(drift).sum(axis=1)
        floor = _LEAST_ERROR * np.where(span > 0, span, np.linalg.norm(gain, axis=1))
        return cls(gain, drift, np.where(errors + floor > 0, np.maximum(errors, floor), 1.0))

    @property
    def inputs(self) -> int:
        return self.gain.shape[1]

    @property
    def disturbances(self) -> int:
        return self.drift.shape[1]

    @cached_property
    def span(self) -> Floats:
        return np.abs(self.drift).sum(axis=1) + self.errors

    @cached_property
    def _rows(self) -> Floats:
        return np.hstack([self.drift, self.gain]) / self.errors[:, None]

    def controllable(self, subsets: Indices) -> np.ndarray:
        """Whether the inputs can hold some combination: rank G = nu."""
        return _rank(self.gain, subsets) == self.inputs

    def rank(self, subsets: Indices) -> np.ndarray:
        """Of [G Gd]: the number of independent measurements."""
        return _rank(np.hstack([self.drift, self.gain]), subsets)

    def combinations(self, subsets: Indices, *, null_space: bool = False) -> Floats:
        """H for each subset: the least-squares estimate of the distance from the optimum.

        The minimum-loss combination knows the sizes of the disturbances; the extended null space does not.
        """
        rows, count = self._rows[subsets], self.disturbances
        if not null_space:
            prior = np.eye(count, rows.shape[2])
            rows = np.concatenate([rows, np.broadcast_to(prior, (len(rows), *prior.shape))], axis=1)
        inverse = np.linalg.pinv(rows, rcond=1e-13)
        return inverse[:, count:, : subsets.shape[1]] / self.errors[subsets][:, None, :]

    def losses(self, subsets: Indices, combinations: Floats) -> tuple[Floats, Floats]:
        """The exact local method: the worst and the mean loss, infinite where H G is singular."""
        gain = combinations @ self.gain[subsets]
        offsets = np.concatenate(
            [combinations @ self.drift[subsets], combinations * self.errors[subsets][:, None, :]], axis=2
        )
        regular = self.controllable(subsets) & (np.linalg.svd(unit_rows(gain))[1][:, -1] > 1e-12)
        values = np.full((len(subsets), self.inputs), np.inf)
        values[regular] = np.linalg.svd(np.linalg.solve(gain[regular], offsets[regular]), compute_uv=False)
        return values[:, 0] ** 2 / 2, (values**2).sum(axis=1) / self.mean_divisor(subsets.shape[1])

    def mean_divisor(self, size: int) -> float:
        return 6 * (size + self.disturbances)

    def information(self, subsets: Indices, prior: float) -> Floats:
        """The rising eigenvalues of G' (Y Y')^-1 G. `prior` is 1, or near 0 for the null-space method."""
        count = self.disturbances
        columns = np.zeros((count + self.inputs, subsets.shape[1] + count, len(subsets)))
        columns[:, count:] = self._rows.T[:, subsets.T]
        columns[np.arange(count), np.arange(count)] = prior
        # Gram-Schmidt over all subsets at once is several times faster than a factorization for each.
        for number in range(count):
            unit = columns[number] / np.sqrt(np.einsum("rs,rs->s", columns[number], columns[number]))
            columns[number + 1 :] -= np.einsum("crs,rs->cs", columns[number + 1 :], unit)[:, None] * unit
        return np.linalg.eigvalsh(np.einsum("ars,brs->sab", columns[count:], columns[count:]))

    def readable(self, subset: Indices, combination: Floats) -> Floats:
        """The same row space, with each row led by one measurement of weight 1."""
        leading = np.sort(qr(combination * self.span[subset], pivoting=True)[2][: self.inputs])
        result = np.linalg.solve(combination[:, leading], combination)
        result[:, leading] = np.eye(self.inputs)
        parts = np.abs(result) * self.span[subset]
        return np.where(parts > 1e-10 * parts.max(axis=1, keepdims=True), result, 0.0)


def _rank(matrix: Floats, subsets: Indices) -> np.ndarray:
    scaled = unit_rows(unit_rows(unit_rows(matrix).T).T)
    return (np.linalg.svd(scaled[subsets], compute_uv=False) > DEPENDENT).sum(axis=1)


def _sensitivity(gains: Floats, hessian: Floats, free: int) -> Floats:
    return gains[:, free:] - gains[:, :free] @ np.linalg.solve(hessian[:free, :free], hessian[:free, free:])


def local_model(reduced: Reduced) -> LocalModel:
    process = reduced.process
    if not reduced.convex:
        values = ", ".join(f"{each:.3g}" for each in np.linalg.eigvalsh(reduced.input_hessian))
        raise CaseError(
            f"the cost's Hessian in {', '.join(reduced.inputs)} is not positive definite (eigenvalues {values}), "
            "so the optimum is flat or a saddle and no local method applies; use the method nonlinear or bopsoc",
            ("problem",),
        )
    errors = process.errors(process.at(reduced.point)[1])
    return LocalModel.of(reduced.gains, reduced.hessian, magnitudes(process), errors)


def derivatives_of(reduced: Reduced) -> Derivatives:
    process, free = reduced.process, len(reduced.inputs)
    gains = reduced.gains[: len(process.candidates)]
    return Derivatives(
        inputs=reduced.inputs,
        disturbances=list(process.disturbances.names),
        candidates=process.candidates,
        gain=gains[:, :free],
        disturbance_gain=gains[:, free:],
        hessian=reduced.input_hessian,
        cross_hessian=reduced.hessian[:free, free:],
        sensitivity=_sensitivity(gains, reduced.hessian, free),
    )


@dataclass(frozen=True, eq=False)
class MinimumLoss:
    """Ranks subsets by the loss of their best combination, which for single variables is the exact local one."""

    model: LocalModel
    criterion: Criterion

    def combinations(self, subsets: Indices) -> Floats:
        return self.model.combinations(subsets)

    def losses(self, subsets: Indices) -> tuple[Floats, Floats]:
        return self.model.losses(subsets, self.combinations(subsets))

    def score(self, subsets: Indices) -> Floats:
        return self.losses(subsets)[self.criterion == "mean"]

    def eigenvalues(self, subsets: Indices) -> Floats:
        return self.model.information(subsets, 1.0)

    def bound(self, subsets: Indices, missing: int, size: int) -> Floats:
        """Each further measurement raises an eigenvalue at most to the next one (interlacing)."""
        if missing >= self.model.inputs:
            return np.zeros(len(subsets))
        values = self.eigenvalues(subsets)
        values = np.maximum(values[:, missing:], 0) + 1e-13 * values[:, -1:] + 1e-300
        if self.criterion == "mean":
            return (1 / values).sum(axis=1) / self.model.mean_divisor(size)
        return 0.5 / values[:, 0]


class ExtendedNullSpace(MinimumLoss):
    """No combination beats the minimum-loss one, so its bound holds here too."""

    def combinations(self, subsets: Indices) -> Floats:
        return self.model.combinations(subsets, null_space=True)


class NullSpace(ExtendedNullSpace):
    """Only subsets with enough independent measurements for H F = 0."""

    def score(self, subsets: Indices) -> Floats:
        enough = self.model.rank(subsets) == self.model.inputs + self.model.disturbances
        return np.where(enough, super().score(subsets), np.inf)

    def eigenvalues(self, subsets: Indices) -> Floats:
        return self.model.information(subsets, 1e-6)


class MinimumSingularValue(MinimumLoss):
    """The maximum gain rule. It estimates the worst loss alone."""

    def losses(self, subsets: Indices) -> tuple[Floats, Floats]:
        smallest = np.linalg.svd(self._scaled(subsets), compute_uv=False)[:, -1]
        worst = np.where(self.model.controllable(subsets), 0.5 / (smallest**2 + 1e-300), np.inf)
        return worst, np.full(len(subsets), np.nan)

    def eigenvalues(self, subsets: Indices) -> Floats:
        scaled = self._scaled(subsets)
        return np.linalg.eigvalsh(np.einsum("sra,srb->sab", scaled, scaled))

    def _scaled(self, subsets: Indices) -> Floats:
        return (self.model.gain / self.model.span[:, None])[subsets]
