"""A model and the components nested in it, as one list of names."""

from dataclasses import dataclass, field, replace
from typing import Any

from drto.case.schema.fields import SECONDS
from drto.case.schema.model import ComponentTable, ModelTable
from drto.errors import CaseError, Key, suggestion

KINDS = ("parameters", "inputs", "variables")


@dataclass(frozen=True)
class Part:
    prefix: str
    table: ModelTable
    key: Key


@dataclass(frozen=True)
class Declaration:
    kind: str
    entry: Any  # the table of its kind
    key: Key
    owner: str  # the prefix of the part that declares it
    reader: str  # the prefix of the part that last gave it a value or a size

    def overlaid(self, other: "Declaration") -> "Declaration":
        given = {name: getattr(other.entry, name) for name in other.entry.model_fields_set}
        reader = other.reader if given.keys() & {"size"} or self.kind == "parameters" else self.reader
        return replace(self, entry=self.entry.model_copy(update=given), key=other.key, reader=reader)


@dataclass
class Flowsheet:
    parts: list[Part] = field(default_factory=list)
    declarations: dict[str, Declaration] = field(default_factory=dict)

    @classmethod
    def of(cls, table: ModelTable, key: Key) -> "Flowsheet":
        flowsheet = cls()
        flowsheet._add(Part("", table, key), table.time_unit)
        return flowsheet

    def _add(self, part: Part, time_unit: str) -> None:
        self.parts.append(part)
        table, changes = part.table, []
        for kind in KINDS:
            for name, entry in getattr(table, kind).items():
                declared = Declaration(kind, entry, (*part.key, kind, name), part.prefix, part.prefix)
                if "." in name and name.partition(".")[0] in table.components:
                    changes.append((part.prefix + name, declared))
                elif name == "time" or name.startswith("$"):
                    raise CaseError(f"the name '{name}' is the program's own", declared.key)
                elif other := self.declarations.get(part.prefix + name):
                    raise CaseError(f"'{name}' is already declared under {other.kind}", declared.key)
                else:
                    self.declarations[part.prefix + name] = declared
        for name, component in table.components.items():
            self._add_component(name, component, part, time_unit)
        for name, declared in changes:
            self._change(name, declared)

    def _add_component(self, name: str, component: ComponentTable, parent: Part, time_unit: str) -> None:
        key, model, prefix = (*parent.key, "components", name), component.model, f"{parent.prefix}{name}."
        if not name.isidentifier():
            raise CaseError("a component's name is made of letters, digits and _", key)
        if model is None:
            raise CaseError("the key 'file' is missing", key)
        if "time_unit" in model.model_fields_set and SECONDS[model.time_unit] != SECONDS[time_unit]:
            cause = f"its time unit is {model.time_unit}, but the model's is {time_unit}; equations are never rescaled"
            raise CaseError(cause, key)
        self._add(Part(prefix, model, (*key, "model")), time_unit)
        for kind in KINDS:
            for own, entry in getattr(component, kind).items():
                self._change(prefix + own, Declaration(kind, entry, (*key, kind, own), prefix, parent.prefix))

    def _change(self, name: str, change: Declaration) -> None:
        known = self.declarations.get(name)
        if known and known.kind == change.kind:
            self.declarations[name] = known.overlaid(change)
        elif known:
            raise CaseError(f"'{name}' is one of the component's {known.kind}", change.key)
        elif "[" in name and name.partition("[")[0] in self.declarations:
            self.declarations[name] = change
        else:
            cause = (
                f"'{name}' is not among the component's {change.kind}{suggestion(name, self.declarations)}"
            )
            raise CaseError(cause, change.key)
