"""`drto token`."""

import json
import sys
from typing import Annotated, Literal

import typer

from drto.cli.options import DEFAULT_DATABASE, Database, Json
from drto.cli.output import print_table

group = typer.Typer(help="Make, list and revoke the tokens of REST and the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="Who holds it, as the audit trail will say.")]


@group.command()
def create(
    name: Name,
    role: Annotated[
        Literal["viewer", "operator", "engineer"], typer.Option(help="What it may do.")
    ] = "viewer",
    days: Annotated[float | None, typer.Option(help="Let it expire after this many days.")] = None,
    database: Database = DEFAULT_DATABASE,
    as_json: Json = False,
) -> None:
    """Make a token and print it, this once."""
    from drto.store.records import Role
    from drto.store.store import Store
    from drto.store.tokens import create_token

    with Store(database) as store:
        secret = create_token(store, name, Role(role), days)
    print(json.dumps({"name": name, "role": role, "token": secret}) if as_json else secret)
    print(f"Keep it: {store.database.name} holds only its hash.", file=sys.stderr)


@group.command("list")
def list_(database: Database = DEFAULT_DATABASE, as_json: Json = False) -> None:
    """List the tokens' holders."""
    from drto.store.codec import to_json
    from drto.store.store import Store
    from drto.store.tokens import list_tokens

    with Store(database, create=False) as store:
        tokens = list_tokens(store)
    if as_json:
        print(to_json({"items": tokens}))
    elif not tokens:
        print("There are no tokens.")
    else:
        rows = [
            (
                each.name,
                each.role,
                *(time and f"{time:%F %R}" for time in (each.created, each.expires, each.revoked)),
            )
            for each in tokens
        ]
        print_table("Tokens (times in UTC)", ["Name", "Role", "Created", "Expires", "Revoked"], rows)


@group.command()
def revoke(name: Name, database: Database = DEFAULT_DATABASE, as_json: Json = False) -> None:
    """Revoke a token. A running service refuses it at once."""
    from drto.store.store import Store
    from drto.store.tokens import revoke_token

    with Store(database, create=False) as store:
        revoke_token(store, name)
    print(json.dumps({"revoked": name}) if as_json else f"Revoked the token of {name}.")
