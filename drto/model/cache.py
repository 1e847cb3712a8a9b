"""Built once, used often: costly objects are kept under a digest of what they were built from."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import casadi as ca
import numpy as np

Built = TypeVar("Built")


def digest(*parts: Any) -> str:
    """Equal for equal functions, arrays and plain values, in any process."""
    state = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        if isinstance(part, ca.Function):
            state.update(part.serialize().encode())
        elif isinstance(part, np.ndarray):
            state.update(repr(part.shape).encode() + part.tobytes())
        else:
            state.update(repr(part).encode())
    return state.hexdigest()


class Cache(Generic[Built]):
    """Forgets the least recently used. Each thread has its own: CasADi's solvers cannot be shared."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._local = threading.local()

    def get(self, key: Hashable, build: Callable[[], Built]) -> Built:
        entries: OrderedDict[Hashable, Built] = vars(self._local).setdefault("entries", OrderedDict())
        if key not in entries:
            entries[key] = build()
            if len(entries) > self._size:
                entries.popitem(last=False)
        entries.move_to_end(key)
        return entries[key]
