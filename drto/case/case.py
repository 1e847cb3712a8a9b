"""A resolved case: checked tables, the document that they came from, and where its keys were written."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import Field, PrivateAttr, ValidationError

from drto.case.complaints import check_removals, explain
from drto.case.merge import Document, expand, merge
from drto.case.schema.design import DesignTable
from drto.case.schema.estimator import EstimatorTable, MeasurementTable
from drto.case.schema.fields import SECONDS, FileName, Table
from drto.case.schema.loop import LoopTable
from drto.case.schema.model import ModelTable
from drto.case.schema.plant import OutputTable, PlantTable, SetpointTable
from drto.case.schema.problem import ProblemTable
from drto.case.schema.simulator import SimulatorTable
from drto.case.schema.solver import SolverTable
from drto.case.source import Source
from drto.errors import CaseError


class Case(Table):
    """A case that names no file any more. Its times are in the model's time unit."""

    extends: FileName = None
    description: str = ""
    model: ModelTable = Field(default_factory=ModelTable)
    problem: ProblemTable = Field(default_factory=ProblemTable)
    solver: SolverTable = Field(default_factory=SolverTable)
    design: DesignTable = Field(default_factory=DesignTable)
    plant: PlantTable | None = None
    measurements: dict[str, MeasurementTable] = Field(default_factory=dict)
    setpoints: dict[str, SetpointTable] = Field(default_factory=dict)
    outputs: dict[str, OutputTable] = Field(default_factory=dict)
    estimator: EstimatorTable = Field(default_factory=EstimatorTable)
    loop: LoopTable = Field(default_factory=LoopTable)
    simulator: SimulatorTable = Field(default_factory=SimulatorTable)

    _document: Document = PrivateAttr()
    _source: Source = PrivateAttr()

    @classmethod
    def from_document(cls, document: Mapping[str, Any], source: Source | None = None) -> "Case":
        """Check a resolved document. Reads no file and runs nothing, so it is safe for foreign input."""
        source = source or Source()
        expanded = expand(document)
        model = expanded.get("model")
        unit = model.get("time_unit") if isinstance(model, dict) else None
        context = {"time_unit": unit if isinstance(unit, str) and unit in SECONDS else "s"}
        try:
            case = cls.model_validate(expanded, context=context)
        except ValidationError as error:
            raise source.locate(explain(error, cls, expanded)) from None
        case._document = expanded
        case._source = source
        return case

    @property
    def document(self) -> Document:
        """The case under the file's keys, as plain data. Do not change it: use `merged`."""
        return self._document

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def seconds(self) -> float:
        """Seconds in the model's time unit."""
        return SECONDS[self.model.time_unit]

    def merged(self, changes: Mapping[str, Any]) -> "Case":
        """This case with these differences. None removes a key."""
        source = self._source.overridden(changes)
        document = merge(self._document, changes)
        try:
            check_removals(Case, changes, {})  # a name may be removed twice, as when a request is repeated
        except CaseError as error:
            raise source.locate(error) from None
        return Case.from_document(document, source)

    def located(self, error: CaseError) -> CaseError:
        """A copy of the error, with the file and the line of its key."""
        return self._source.locate(CaseError(error.cause, error.key, error.offset, error.file, error.line))

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give each `CaseError` raised inside the file and the line of its key."""
        try:
            yield
        except CaseError as error:
            self._source.locate(error)
            raise
