"""A Pyomo model's time. Its rules hold for any time, but have run only for the few that the set lists."""

import operator
from collections.abc import Callable
from typing import Any

from pyomo.core.expr.numvalue import NumericValue
from pyomo.dae import ContinuousSet
from pyomo.dae.misc import expand_components

from drto.errors import CaseError

KEY = ("model", "pyomo")


def refusal(component: Any, cause: str) -> CaseError:
    return CaseError(f"'{component.name}' cannot be imported: {cause}", KEY)


class Timeline:
    """Two probes are added to the set, at which the rules show what they say between the user's points."""

    def __init__(self, model: Any) -> None:
        sets = list(model.component_objects(ContinuousSet, descend_into=True))
        if len(sets) > 1:
            raise refusal(sets[1], "only one ContinuousSet, the time, is taken; discretise space by hand")
        self.set = sets[0] if sets else None
        self.points: list[float] = list(self.set or ())
        self.probes: list[float] = []
        if self.set is None:
            return
        if self.set.get_discretization_info():
            raise refusal(self.set, "it is already discretised; return the model before that")
        self.first, self.last = self.points[0], self.points[-1]
        self.probes = [self.first + share * (self.last - self.first) for share in (0.31830989, 0.73205081)]
        try:
            for probe in self.probes:
                self.set.add(probe)
            self.set.set_changed(True)
            expand_components(model)
        except Exception as error:
            raise refusal(self.set, f"a rule failed at a time between its points: {error!r}") from None

    def split(self, data: Any) -> tuple[tuple[Any, ...], float | None]:
        """The component's own index without the time, and the time."""
        component = data.parent_component()
        if not component.is_indexed():
            return (), None
        index = data.index() if isinstance(data.index(), tuple) else (data.index(),)
        position = self.position(component)
        return (
            (index, None) if position is None else (index[:position] + index[position + 1 :], index[position])
        )

    def position(self, component: Any) -> int | None:
        """Where the time stands in the component's index."""
        position = 0
        for each in component.index_set().subsets() if component.is_indexed() else ():
            if each is self.set:
                return position
            position += each.dimen if isinstance(each.dimen, int) else 1
        return None


class Now(NumericValue):
    """The time as a rule's argument: a symbol in arithmetic, but a number as an index and against the ends."""

    def __init__(self, time: float, timeline: Timeline) -> None:
        self.time, self._timeline = time, timeline

    def __call__(self, exception: bool = True) -> float:
        return self.time

    def __hash__(self) -> int:
        return hash(self.time)

    def __eq__(self, other: object) -> Any:
        return self.time == other

    def __ne__(self, other: object) -> Any:
        return self.time != other

    def __lt__(self, other: Any) -> Any:
        return self._compare(operator.lt, super().__lt__, other)

    def __le__(self, other: Any) -> Any:
        return self._compare(operator.le, super().__le__, other)

    def __gt__(self, other: Any) -> Any:
        return self._compare(operator.gt, super().__gt__, other)

    def __ge__(self, other: Any) -> Any:
        return self._compare(operator.ge, super().__ge__, other)

    def _compare(self, plain: Callable[..., bool], symbolic: Callable[..., Any], other: Any) -> Any:
        outside = isinstance(other, int | float) and not self._timeline.first < other < self._timeline.last
        return plain(self.time, other) if outside else symbolic(other)

    def is_potentially_variable(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return True

    def getname(self, *_: Any, **__: Any) -> str:
        return "time"
