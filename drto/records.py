"""The base of every record: frozen, typed, and the same whether it is stored, served or printed."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, WithJsonSchema

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def _listed(array: Floats) -> Any:
    finite = np.isfinite(array)
    return array.tolist() if finite.all() else np.where(finite, array, np.array(None)).tolist()


# NumPy inside; in JSON, nested lists with null where a value is undefined.
Array = Annotated[
    Floats,
    PlainValidator(lambda value: np.asarray(value, dtype=float)),
    PlainSerializer(_listed, when_used="json"),
    WithJsonSchema({"type": "array", "items": {}}),
]


class Record(BaseModel):
    """Unknown fields are ignored on reading, so that a field can be added without a migration."""

    model_config = ConfigDict(frozen=True, defer_build=True, serialize_by_alias=True, validate_by_name=True)


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
