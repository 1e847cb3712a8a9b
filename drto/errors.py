"""The errors that DRTO raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

Key = tuple[str | int, ...]


class DrtoError(Exception):
    """A failure that the user can act on. Its message is complete without a traceback."""


class CaseError(DrtoError, ValueError):
    """Bad input.

    Code that knows only the case's `key`, and the `offset` in lines within that key's text, raises with
    those. `Case.locating` fills in the `file` and the `line`.
    """

    def __init__(
        self, cause: str, key: Key = (), offset: int = 0, file: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.key = key
        self.offset = offset
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = f"{self.file}, line {self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (place, dotted(self.key), self.cause) if part)


class SimulationError(DrtoError):
    """The model could not be integrated, or its algebraic equations could not be solved."""


class PlantError(DrtoError):
    """The plant could not be reached, or refused a request."""


class StoreError(DrtoError):
    """The database could not be read or written."""


def dotted(key: Key) -> str:
    """A key as TOML spells it, with list entries counted from 1."""
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part + 1}]"
        else:
            bare = part.replace("_", "a").replace("-", "a").isalnum()
            text += ("." if text else "") + (part if bare else f'"{part}"')
    return text


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the known name nearest to a misspelt one, or nothing."""
    by_lower_case = {each.lower(): each for each in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
