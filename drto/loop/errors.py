"""Why a unit refuses a command. Bad input is a `CaseError`, and a database that is down a `StoreError`."""

from drto.errors import DrtoError


class NotFoundError(DrtoError):
    """There is no such unit, alarm, order or version."""


class ConflictError(DrtoError):
    """The command does not fit the unit's present state: a stale proposal, a standby, no batch running."""
