"""Makes the frames of Polars fit for Arrow's C interface, which lacks some of their types."""

from __future__ import annotations

import sys
from typing import Any

# The most that Arrow's 128-bit decimals have.
_DECIMAL_DIGITS = 38


def exportable(value: Any) -> tuple[Any, dict[int, str]]:
    """A frame for a frame or a series, and the reason for each column that only has nulls in place of its values."""
    polars = sys.modules["polars"]
    frame = value
    if isinstance(value, polars.Series):
        frame = value.struct.unnest() if isinstance(value.dtype, polars.Struct) else value.to_frame()
    replaced, unconverted = [], {}
    for position, (name, own) in enumerate(frame.schema.items()):
        if own == polars.Object:
            # Polars would hand over the objects' addresses.
            unconverted[position] = f"the column {name!r} holds Python objects; give it a type, or leave it out"
        elif (kind := _exportable_type(own)) != own:
            try:
                replaced.append(frame.get_column(name).cast(kind))
            except polars.exceptions.PolarsError:
                unconverted[position] = (
                    f"the column {name!r} has an integer of over {_DECIMAL_DIGITS} digits; cast it to String, "
                    "or leave it out"
                )
        if position in unconverted:
            replaced.append(polars.repeat(None, frame.height, dtype=polars.String, eager=True).alias(name))
    return (frame.with_columns(replaced) if replaced else frame), unconverted


def _exportable_type(kind: Any) -> Any:
    polars = sys.modules["polars"]
    if isinstance(kind, polars.List):
        return polars.List(_exportable_type(kind.inner))
    if isinstance(kind, polars.Array):
        return polars.Array(_exportable_type(kind.inner), kind.size)
    if isinstance(kind, polars.Struct):
        return polars.Struct({field.name: _exportable_type(field.dtype) for field in kind.fields})
    # Older versions of Polars lack these two.
    if str(kind) in ("Int128", "UInt128"):
        return polars.Decimal(_DECIMAL_DIGITS, 0)
    # Polars gives its type Null a buffer, which the interface forbids. Strings can hold the same nulls.
    return polars.String if kind == polars.Null else kind
