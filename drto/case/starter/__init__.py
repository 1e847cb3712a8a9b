"""The files that `drto new` writes."""

import json
from importlib.resources import files
from pathlib import Path

from drto.case.json_schema import json_schema
from drto.errors import CaseError
from drto.records import Record


class Starter(Record):
    model: str
    unit: str
    json_schema: str


def write_starter(folder: Path) -> Starter:
    """Writes nothing if one of the files is there already."""
    texts = {name: (files(__name__) / name).read_text("utf-8") for name in ("model.toml", "unit.toml")}
    texts["case.schema.json"] = json.dumps(json_schema(), indent=1) + "\n"
    try:
        for name in texts:
            if (folder / name).exists():
                raise CaseError(f"{folder / name} is there already; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, "utf-8")
    except OSError as error:
        raise CaseError(f"cannot write to {folder}: {error.strerror}") from None
    model, unit, schema = (str(folder / name) for name in texts)
    return Starter(model=model, unit=unit, json_schema=schema)
