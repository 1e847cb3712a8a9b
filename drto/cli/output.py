"""Results go to standard output; progress and errors go to standard error."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

    from drto.records import Record


def prepare_streams(*, as_json: bool) -> None:
    """JSON is UTF-8 whatever the code page. Elsewhere, a letter that the page lacks is escaped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if as_json else None, errors="backslashreplace")


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    # Without markup, users' text stays text.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(record: "Record") -> None:
    print(record.model_dump_json())


def cell(value: Any) -> str:
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Prints nothing if there are no rows."""
    from rich import box
    from rich.table import Table

    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    if table.row_count:
        console().print(table)


@contextmanager
def progress(text: str) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows how the work stands, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.text import Text

    with console(stderr=True).status(Text(text)) as status:
        yield lambda news: status.update(Text(f"{text}: {news}"))


def fail(message: str, *, as_json: bool) -> None:
    print(f"error: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"ok": False, "error": message}))
