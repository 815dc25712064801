"""The labels of users or of items, and their positions in the matrix."""

import datetime
import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._tables.narwhals_frame import narwhals
from .._warnings import RobustMCWarning, warn

Array = NDArray[Any]

_AT_ONCE = 1 << 20
_MANY_UNKNOWN = 20  # with not one known among them, they may be the wrong column
# The types that JSON lacks, by the names that a file has for them. A datetime is a date too.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}


def as_labels(given: Any, name: str) -> Array:
    """A column or a sequence of labels, as integers or else as objects. One label counts as one."""
    series = narwhals().from_native(given, series_only=True, pass_through=True)
    if isinstance(series, narwhals().Series):
        if series.dtype.is_integer() and not series.null_count():
            return np.asarray(series.to_numpy())
        labels = _objects(series.to_list())
        labels[np.asarray(series.is_null().to_numpy(), bool)] = None
    elif hasattr(given, "__array__"):
        if (array := np.atleast_1d(given)).ndim > 1:
            raise ValueError(f"{name} must be a list of labels, not of shape {array.shape}")
        if np.ma.is_masked(given):
            raise ValueError(f"{name} has no label at position {np.argmax(given.mask)}")
        if array.dtype.kind in "iu":
            return np.asarray(array)
        labels = _objects(list(array) if array.dtype.kind in "Mm" else array.tolist())
    else:
        is_one = isinstance(given, str | bytes) or not hasattr(given, "__iter__")
        labels = _objects([given] if is_one else list(given))
    if {*map(type, labels)} <= {str, int}:
        return labels
    return _objects([_plain(label, name, place) for place, label in enumerate(labels)])


def _plain(label: Any, name: str, place: int) -> Any:
    """As the Python object that all its equals become."""
    if label is None or type(label).__name__ == "NAType" or label != label:
        raise ValueError(f"{name} has no label at position {place}")
    plain = label
    if isinstance(label, np.datetime64):
        plain = label.astype("M8[us]").item()
    elif isinstance(label, np.generic):
        return label.item()
    elif hasattr(label, "to_pydatetime"):  # pandas'
        plain = label.to_pydatetime(warn=False)
    if plain is not label and label != type(label)(plain):
        raise ValueError(f"{name} has {label}, which is finer than a microsecond; use text")
    return plain


@dataclass(frozen=True, eq=False)
class Labels:
    """Each once. The position after the last stands for any that is not among them."""

    values: Array  # ascending integers, or objects

    @classmethod
    def of(cls, labels: Array) -> "Labels":
        """In an order that depends on neither the rows' nor the frame's type, if they have one."""
        if labels.dtype.kind != "O":
            return cls(
                np.unique(np.concatenate([np.unique(labels[p]) for p in _parts(len(labels))]))
            )
        distinct = list(dict.fromkeys(chain(*(labels[part] for part in _parts(len(labels))))))
        try:
            return cls(_objects(sorted(distinct)))
        except TypeError:
            return cls(_objects(distinct))

    def __len__(self) -> int:
        return len(self.values)

    def positions(self, labels: Array) -> NDArray[np.int32]:
        found = np.empty(len(labels), np.int32)
        are_integers = np.result_type(labels, self.values).kind in "iu"
        for part in _parts(len(labels)):
            if are_integers:
                near = np.searchsorted(self.values[:-1], labels[part])
                found[part] = np.where(self.values[near] == labels[part], near, len(self))
            else:
                found[part] = list(map(self._places.get, labels[part].tolist(), repeat(len(self))))
        return found

    def asked(self, labels: Array, name: str) -> NDArray[np.int32]:
        """Their positions, with a warning if one is unknown only for its type, as "7" beside 7."""
        found = self.positions(labels)
        unknown = dict.fromkeys(labels[found == len(self)].tolist())
        for label in unknown:
            if (twin := self._by_text.get(str(label))) is not None:
                warn(
                    f"{name} has {label!r}, which is taken as unknown, though the model has "
                    f"{twin!r}: labels must have the type that they were fitted with",
                    RobustMCWarning,
                )
                return found
        if len(unknown) >= _MANY_UNKNOWN and (found == len(self)).all():
            warn(f"the model knows none of these {len(unknown):,} {name}", RobustMCWarning)
        return found

    def as_asked(self, given: Any, name: str) -> Array:
        """As `as_labels`, but where these are tuples, a flat tuple is one label."""
        is_one = isinstance(given, tuple) and any(isinstance(x, tuple) for x in self.values[:1])
        return as_labels(
            [given] if is_one and not any(isinstance(x, tuple) for x in given) else given, name
        )

    def stored(self) -> Array:
        """Integers as they are, and objects as one row of the bytes of their JSON."""
        if self.values.dtype.kind != "O":
            return self.values
        text = json.dumps(self.values.tolist(), default=_tagged).encode()
        return np.frombuffer(text, np.uint8).reshape(1, -1)

    @classmethod
    def read(cls, stored: Array) -> "Labels":
        if stored.ndim == 1 and stored.dtype.kind in "iu":
            return cls(stored)
        return cls(_objects(list(map(_untagged, json.loads(stored.tobytes())))))

    @cached_property
    def _places(self) -> dict[Any, int]:
        return dict(zip(self.values.tolist(), range(len(self)), strict=True))

    @cached_property
    def _by_text(self) -> dict[str, Any]:
        return {str(label): label for label in self.values.tolist()}


def _objects(values: Sequence[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def _parts(size: int) -> Iterator[slice]:
    return (slice(first, first + _AT_ONCE) for first in range(0, size, _AT_ONCE))


def _tagged(label: Any) -> Any:
    if isinstance(label, np.generic):
        return label.item()
    for tag, (kind, write, _) in _AS_TEXT.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    raise TypeError(f"labels of type {type(label).__name__} cannot be saved; use text, or pickle")


def _untagged(label: Any) -> Any:
    if isinstance(label, dict):
        ((tag, text),) = label.items()
        return _AS_TEXT[tag][2](text)
    return tuple(map(_untagged, label)) if isinstance(label, list) else label
