"""One small function that is mapped over the mesh. It is differentiated once, whatever the mesh."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from drto.model.cache import Cache, digest
from drto.records import Floats, Indices
from drto.solver.affine import Affine, sums

_HUSH = threading.RLock()


@contextmanager
def hushed() -> Iterator[None]:
    """CasADi prints all arguments when an integrator fails, which at a trial point is no news."""
    with _HUSH, redirect_stderr(io.StringIO()):
        yield


class Mapped:
    """A function of vectors with one output, for many uses at once. It is NaN where an integrator fails.

    Where the output stands for a sparse matrix it is a column of the nonzeros, which maps far more quickly.
    """

    def __init__(self, function: ca.Function, sparsity: ca.Sparsity | None = None) -> None:
        self.function, self.sparsity = function, function.sparsity_out(0) if sparsity is None else sparsity
        self.size = function.nnz_out(0)
        self.integrated = not function.is_a("SXFunction")
        self._maps: Cache[ca.Function] = Cache(8)

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """The rows and the columns of the output's nonzeros."""
        rows, columns = self.sparsity.get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    def __call__(self, count: int, *inputs: Floats) -> Floats:
        """Inputs and nonzeros lie use after use."""
        result = np.zeros(count * self.size)
        if result.size:
            buffer, run = self._maps.get(str(count), lambda: self.function.map(count)).buffer()
            for number, each in enumerate(inputs):
                buffer.set_arg(number, each.data)
            buffer.set_res(0, result.data)
            try:
                with hushed() if self.integrated else nullcontext():
                    run()
            except RuntimeError:
                result[:] = np.nan
        return result


class Derivatives:
    """Of one block's function, by the arguments that depend on the NLP's variables."""

    def __init__(self, function: ca.Function, active: Indices, rough: ca.Function | None) -> None:
        self.values = Mapped(function)
        self._kind = kind = ca.SX if function.is_a("SXFunction") else ca.MX
        self._chosen = active.tolist()
        self._others = np.setdiff1d(np.arange(function.nnz_in(0)), active).tolist()
        self._active, self._rest = kind.sym("active", len(active)), kind.sym("rest", len(self._others))
        order = np.argsort(self._chosen + self._others).tolist()
        arguments = ca.vertcat(self._active, self._rest)[order]
        self._outputs = function(arguments)
        self._rough = self._outputs if rough is None else rough(arguments)

    @cached_property
    def jacobian(self) -> Mapped:
        """Takes the arguments."""
        return self._of_whole("jacobian", ca.jacobian(self._outputs, self._active))

    @cached_property
    def hessian(self) -> Mapped:
        """Takes the arguments and the weights of the outputs, and gives both triangles."""
        weights = self._kind.sym("weights", self.values.size)
        return self._of_whole("hessian", ca.hessian(ca.dot(weights, self._rough), self._active)[0], weights)

    def _of_whole(self, name: str, expression: ca.SX | ca.MX, *more: ca.SX | ca.MX) -> Mapped:
        whole = self._kind.sym("arguments", len(self._chosen) + len(self._others))
        parts = [whole[each] if each else self._kind(0, 1) for each in (self._chosen, self._others)]
        nonzeros = ca.sparsity_cast(expression, ca.Sparsity.dense(expression.nnz(), 1))
        inner = ca.Function(name, [self._active, self._rest, *more], [nonzeros])
        return Mapped(ca.Function(name, [whole, *more], [inner(*parts, *more)]), expression.sparsity())


_DERIVATIVES: Cache[Derivatives] = Cache(256)


@dataclass(frozen=True, eq=False)
class Block:
    """One function of one vector, used at each of `elements`. Arguments and outputs lie use after use."""

    function: ca.Function
    key: str  # equal for equal functions
    elements: Indices
    arguments: Affine  # their linear part
    constants: Floats
    targets: Indices  # the row that each output is added to
    weights: Floats  # and its factor
    active: Indices  # the function's arguments that depend on the variables
    rough: ca.Function | None = None  # a cheaper, less exact twin, for second derivatives

    @property
    def count(self) -> int:
        return len(self.elements)

    @cached_property
    def derivatives(self) -> Derivatives:
        return _DERIVATIVES.get(
            digest(self.key, self.active), lambda: Derivatives(self.function, self.active, self.rough)
        )

    def at(self, uses: Indices) -> "Block":
        """With only these uses."""
        arguments, outputs = (
            np.arange(len(each)).reshape(self.count, -1)[uses].ravel()
            for each in (self.constants, self.targets)
        )
        return replace(
            self,
            elements=self.elements[uses],
            arguments=self.arguments[arguments],
            constants=self.constants[arguments],
            targets=self.targets[outputs],
            weights=self.weights[outputs],
        )

    def inputs(self, point: Floats) -> Floats:
        return self.arguments @ point + self.constants

    def values(self, point: Floats) -> Floats:
        return self.derivatives.values(self.count, self.inputs(point))

    def added(self, point: Floats, height: int) -> Floats:
        """What the block adds to each row."""
        return sums(self.targets, self.weights * self.values(point), height)

    def slopes(self, point: Floats) -> Floats:
        return self.derivatives.jacobian(self.count, self.inputs(point))

    def curvatures(self, point: Floats, multipliers: Floats) -> Floats:
        """`multipliers` has an entry for each row and the cost."""
        weights = self.weights * multipliers[self.targets]
        # An integrator's absolute tolerance is made for weights near 1.
        size = 1.0 if self.rough is None else float(np.abs(weights).max()) or 1.0
        return size * self.derivatives.hessian(self.count, self.inputs(point), weights / size)

    def argument_rows(self, active: Indices) -> Indices:
        """The rows of `arguments` for these places among the active ones, use after use."""
        return self.repeated(self.active[active], len(self.constants) // self.count)

    def repeated(self, places: Indices, size: int) -> Indices:
        return (size * np.arange(self.count)[:, None] + places).ravel()
