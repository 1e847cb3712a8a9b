"""Node addresses, and values in the nodes' own data types."""

import base64
import logging
import math
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import ua

from drto.errors import CaseError, PlantError
from drto.plant.tags import Tags
from drto.signals import Quality, Sample

_ADDRESS = re.compile(
    r"(?:nsu=(?P<uri>.+?);|ns=(?P<index>\d{1,5});)?(?P<type>[isgb])=(?P<identifier>.+)", re.S
)
_IDENTIFIERS: dict[str, Any] = {
    "i": lambda text: int(np.uint32(text)),
    "s": str,
    "g": uuid.UUID,
    "b": lambda text: base64.b64decode(text, validate=True),
}
INTEGERS = {
    ua.VariantType.SByte: (-(2**7), 2**7 - 1),
    ua.VariantType.Byte: (0, 2**8 - 1),
    **{ua.VariantType[f"Int{bits}"]: (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{ua.VariantType[f"UInt{bits}"]: (0, 2**bits - 1) for bits in (16, 32, 64)},
}
_LARGEST_FLOAT = float(np.finfo(np.float32).max)


def quiet_library() -> None:
    """asyncua logs a traceback for each fault that we report in plain words anyway."""
    for logger in map(logging.getLogger, ("asyncua", "asyncuagds")):
        if logger.level == logging.NOTSET:
            logger.setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Address:
    """asyncua reads `nsu=` and then ignores it, so we resolve the namespace ourselves."""

    namespace: str | int
    identifier: Any

    def node_id(self, namespaces: Sequence[str]) -> ua.NodeId | None:
        if isinstance(self.namespace, int):
            return ua.NodeId(self.identifier, self.namespace)
        known = self.namespace in namespaces
        return ua.NodeId(self.identifier, namespaces.index(self.namespace)) if known else None


def parse_address(text: str) -> Address | None:
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["index"] or 0) > 0xFFFF:
        return None
    try:
        return Address(
            match["uri"] or int(match["index"] or 0), _IDENTIFIERS[match["type"]](match["identifier"])
        )
    except (ValueError, OverflowError):
        return None


def addresses_of(tags: Tags) -> dict[str, Address]:
    addresses = {}
    for key, tag in tags.by_key.items():
        if address := parse_address(tag.address):
            addresses[tag.address] = address
        elif key not in tags.unplaced:
            raise CaseError(
                f'expected a node such as "nsu=urn:plant;s=FC102.SP", got {tag.address!r:.80}', key
            )
    return addresses


def sample_of(data: ua.DataValue, states: Mapping[str, float]) -> Sample:
    status, stamp = data.StatusCode or ua.StatusCode(), data.SourceTimestamp
    time = stamp if stamp is not None and 1970 < stamp.year < 9999 else None
    if status.is_bad():
        return Sample(value=None, quality=Quality.BAD, reason=_name(status), time=time)
    value = data.Value.Value if data.Value is not None else None
    if isinstance(value, datetime):
        value = value.timestamp() if 1970 <= value.year < 9999 else None
    elif isinstance(value, str | ua.LocalizedText):
        value = states.get((getattr(value, "Text", value) or "").strip())
    if not isinstance(value, int | float) or not math.isfinite(value):
        return Sample(value=None, quality=Quality.BAD, reason="not a finite number", time=time)
    quality = Quality.GOOD if status.is_good() else Quality.QUESTIONABLE
    return Sample(
        value=float(value), quality=quality, reason=_name(status) if status.value else "", time=time
    )


def _name(status: ua.StatusCode) -> str:
    # The low half holds flags, such as "limited", which have no name.
    return ua.StatusCode(status.value & 0xFFFF0000).name


def cast(kind: ua.VariantType, value: float, lower: float, upper: float) -> float:
    """Round first and clamp last: 350.1 as a Float lies above a limit of 350.1."""
    value = min(max(value, lower), upper)
    if kind is ua.VariantType.Double:
        return value
    if kind is ua.VariantType.Float and abs(value) < _LARGEST_FLOAT:
        nearest = np.float32(value)
        inward = np.nextafter(nearest, np.float32(-np.inf if float(nearest) > upper else np.inf))
        # Limits closer together than two Floats leave only the nearest.
        return float(next((each for each in (nearest, inward) if lower <= float(each) <= upper), nearest))
    if kind in INTEGERS or kind is ua.VariantType.Boolean:
        least, most = INTEGERS.get(kind, (0, 1))
        for whole in sorted((math.floor(value), math.ceil(value)), key=lambda each: abs(each - value)):
            if lower <= whole <= upper and least <= round(value) <= most and least <= whole <= most:
                return float(whole)
    raise PlantError(f"a node of the type {kind.name} cannot hold {value:g} within its limits")


def variant_of(kind: ua.VariantType, value: float) -> ua.Variant:
    if kind is ua.VariantType.DateTime:
        return ua.Variant(datetime.fromtimestamp(value, UTC), kind)
    if kind is ua.VariantType.Boolean:
        return ua.Variant(bool(value), kind)
    if kind in INTEGERS:
        return ua.Variant(int(cast(kind, value, -math.inf, math.inf)), kind)
    return ua.Variant(cast(kind, value, -math.inf, math.inf), kind)
