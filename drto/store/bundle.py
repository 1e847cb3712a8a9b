"""One run as one file of data, with its resolved case. Reading it runs nothing and opens no other file."""

import os
from importlib.metadata import version as installed_version
from typing import Any

from pydantic import ValidationError

from drto.case.case import Case
from drto.case.files import decode
from drto.case.source import Source
from drto.errors import CaseError, StoreError
from drto.records import Record
from drto.store.codec import from_json, to_json
from drto.store.records import Run
from drto.store.store import Store

FORMAT = "drto-bundle"
BUNDLE_VERSION = 1
LARGEST_BUNDLE = 64 * 2**20


class Bundle(Record):
    format: str = FORMAT
    version: int = BUNDLE_VERSION
    release: str = ""  # of the DRTO that wrote it
    run: Run
    case: dict[str, Any]

    def resolved_case(self) -> Case:
        return Case.from_document(self.case, Source(self.run.unit))

    def to_bytes(self) -> bytes:
        return to_json({**dict(self), "run": dict(self.run)}).encode()


def bundle_of(store: Store, number: int) -> Bundle | None:
    """None if there is no such run. `[plant]` stays behind: it names the site's hosts, users and key files."""
    run = store.run(number)
    if run is None:
        return None
    case = store.case_version(run.unit, run.case_version)
    if case is None:
        raise StoreError(f"run {number} was made with case version {run.case_version}, which is missing")
    document = {name: table for name, table in case.document.items() if name != "plant"}
    return Bundle(release=installed_version("drto-server"), run=run, case=document)


def read_bundle(path: str | os.PathLike[str]) -> Bundle:
    try:
        with open(path, "rb") as file:
            return parse_bundle(file.read(LARGEST_BUNDLE + 1))
    except CaseError as error:
        error.file = os.fspath(path)
        raise
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def parse_bundle(data: bytes) -> Bundle:
    """Raises `CaseError` for anything but a whole bundle of a known version."""
    if len(data) > LARGEST_BUNDLE:
        raise CaseError(f"a bundle may hold {LARGEST_BUNDLE // 2**20} MiB at most")
    try:
        document = from_json(decode(data))
    except ValueError as error:
        raise CaseError(f"not a run's bundle, or cut short: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CaseError("not a run's bundle; fetch one from /api/v1/runs/ID/bundle")
    version = document.get("version")
    if type(version) is not int or not 1 <= version <= BUNDLE_VERSION:
        raise CaseError(
            f"the bundle has format version {version!r:.20}, and this release reads up to "
            f"{BUNDLE_VERSION}; if a newer DRTO wrote it, upgrade"
        )
    try:
        return Bundle.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise CaseError(f"the bundle is damaged: {first['msg']}", first["loc"]) from None
