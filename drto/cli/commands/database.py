"""`drto database`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from drto.cli.options import DEFAULT_DATABASE, Database, Json
from drto.cli.output import print_table, progress
from drto.cli.web_options import DEFAULT_RETENTION, Retention

group = typer.Typer(help="Back up, restore and prune the service's database.", no_args_is_help=True)

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, such as monday.jsonl.gz.")]


def _report(title: str, rows: dict[str, int], as_json: bool) -> None:
    print(json.dumps({"rows": rows})) if as_json else print_table(title, ["Table", "Rows"], rows.items())


@group.command()
def backup(file: BackupFile, database: Database = DEFAULT_DATABASE, as_json: Json = False) -> None:
    """Write the whole database to one file. The service may run meanwhile."""
    from drto.store.backup import back_up
    from drto.store.store import Store

    with Store(database, create=False) as store, progress("backing up") as show:
        rows = back_up(store, file, show)
    _report("Backed up", rows, as_json)


@group.command()
def restore(file: BackupFile, database: Database = DEFAULT_DATABASE, as_json: Json = False) -> None:
    """Fill a new database, SQLite or PostgreSQL, from a backup."""
    from drto.store import backup

    with progress("restoring") as show:
        rows = backup.restore(database, file, show)
    _report("Restored", rows, as_json)


@group.command()
def prune(
    days: Retention = DEFAULT_RETENTION, database: Database = DEFAULT_DATABASE, as_json: Json = False
) -> None:
    """Delete old scans, runs and writes now. A running service does so every hour."""
    from drto.store import retention
    from drto.store.store import Store

    with Store(database, create=False) as store, progress("pruning"):
        rows = retention.prune(store, days)
    _report("Deleted", rows, as_json)
