"""`drto schema`."""

import json

from drto.cli.options import Json


def command(as_json: Json = False) -> None:
    """Print the case file's JSON Schema, for editors."""
    from drto.case.json_schema import json_schema

    print(json.dumps(json_schema(), indent=None if as_json else 1))
