"""The arithmetic of a committed set, which both sides of the handshake must agree on."""

from collections.abc import Iterable

_SETS = 1000


def next_sequence(present: float, token: int) -> int:
    """The lease's token in the thousands, so that one atomic write says both "apply" and who says so."""
    return token * _SETS + int(present) % _SETS % (_SETS - 1) + 1


def token_of(sequence: float) -> int:
    return int(sequence) // _SETS


def checksum(sequence: float, staged: Iterable[float]) -> float:
    """Ties the values to their sequence number, so that two writers' sets cannot be mixed."""
    return sequence + sum(position * value for position, value in enumerate(staged, 1))
