"""Dead time by Padé's approximation of order (n - 1, n), which is strictly proper."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from drto.records import Floats

DEFAULT_ORDER = 8
HIGHEST_ORDER = 30
MOST_DELAYS = 2000


@cache
def pipe(order: int) -> Floats:
    """The matrix A of `dead_time * der(w) = A @ (w - signal)`; the last w is the delayed signal.

    It is Radau collocation of plug flow. Each state is the signal somewhere along the pipe, so all have
    the signal's size, and equal it at rest.
    """
    nodes = np.append(-1.0, np.sort(legendre.legroots([0] * (order - 1) + [-1, 1])))
    slopes = legendre.legval(nodes, legendre.legder(np.eye(order + 1))).T
    return -2 * (slopes @ np.linalg.inv(legendre.legvander(nodes, order)))[1:, 1:]
