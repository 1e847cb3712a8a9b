"""What a check of a case reports."""

from typing import Literal

from pydantic import Field

from drto.errors import CaseError, dotted
from drto.records import Record

Severity = Literal["error", "warning"]
Subject = Literal["case", "model", "units", "problem", "unit", "plant"]


class Finding(Record):
    severity: Severity
    subject: Subject
    message: str  # whole, with the place
    key: str = ""
    file: str | None = None
    line: int | None = None

    @classmethod
    def of(cls, error: CaseError, subject: Subject, severity: Severity = "error") -> "Finding":
        place = {"key": dotted(error.key), "file": error.file, "line": error.line}
        return cls.model_validate({"severity": severity, "subject": subject, "message": str(error), **place})


class Structure(Record):
    """Counts of the user's own names, after any reduction of the index."""

    states: int
    algebraics: int
    definitions: int
    inputs: int
    parameters: int
    degrees_of_freedom: int  # the controls
    index: int  # of the equations as they were typed


class Check(Record):
    """Warnings leave it `ok`."""

    ok: bool
    findings: list[Finding]
    structure: Structure | None = None
    start: dict[str, float] = Field(default_factory=dict)  # each variable at the consistent start
    tags: int = 0  # how many the plant was asked about

    def summary(self) -> str:
        errors = sum(each.severity == "error" for each in self.findings)
        counts = (
            f"{errors} error(s), {len(self.findings) - errors} warning(s)" if self.findings else "no findings"
        )
        lines = [f"{'ok' if self.ok else 'not ok'}: {counts}"]
        if self.structure:
            lines += [f"  {name.replace('_', ' ')}: {count}" for name, count in self.structure]
        return "\n".join(lines + [f"  tags looked up: {self.tags}"] * bool(self.tags))
