"""Which parameters the readings can tell, ranked by sensitivity and independence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drto.records import Floats

LEAST_EFFECT = 2.0  # so a parameter's sigma is at most half its size
LEAST_INDEPENDENCE = 1e-5  # below this, the integrator's own error could pass for an effect


class Selection(NamedTuple):
    chosen: list[int]  # best first
    sensitivity: Floats
    independence: Floats  # the sine of the angle between a parameter's effect and those chosen before it


def select(slopes: Floats, first: Sequence[int] = ()) -> Selection:
    """`slopes` has a column for each parameter: how the readings, in sigmas, move as it changes by its size.

    After those named `first`, each step takes the parameter with the largest effect that the chosen ones cannot
    imitate, for as long as that effect stands out of the noise.
    """
    sensitivity, rest = np.linalg.norm(slopes, axis=0), slopes.copy()
    own, chosen = sensitivity.copy(), list[int]()
    while open_ := [each for each in range(len(own)) if each not in chosen]:
        own[open_] = np.linalg.norm(rest[:, open_], axis=0)
        fit = [
            each for each in open_ if own[each] > max(LEAST_EFFECT, LEAST_INDEPENDENCE * sensitivity[each])
        ]
        if len(chosen) >= len(first) and not fit:
            break
        # Of equals the earliest is taken, not the one that rounding favours.
        best = (
            first[len(chosen)]
            if len(chosen) < len(first)
            else next(n for n in fit if own[n] > 0.999 * own[fit].max())
        )
        chosen.append(best)
        direction = rest[:, best] / (own[best] or 1.0)
        rest -= np.outer(direction, direction @ rest)
    return Selection(chosen, sensitivity, own / np.where(sensitivity > 0, sensitivity, 1))
