"""Following a live feed."""

import hashlib
import json
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _cell_bounds, _options, _storage
from ._files import PathLike, replacing
from ._impute import samples_of
from ._input import frames
from ._input.order import Order
from ._input.times import as_times, is_missing
from ._native import core
from ._recover import core_options
from ._tables import Categorical, Category, Columns, Encoding, Samples, open_table
from ._tables.array_frame import ArrayFrame
from ._tables.completion import Changes
from ._tables.doubts import warn_of_doubts
from ._tables.order import OrderNames

_OPTIONS = {"rank", "center", "scale", "cells", "false_alarm", "season", "min_value", "max_value"}
_OPTIONS |= {"n_threads", "random_state"}
_NOTES = "table"
_FORMAT = 1
_SPELLINGS = 32  # so many of the history's dates show how the next one is to be read


@dataclass(frozen=True, eq=False)
class Update:
    """What a `Stream` makes of some rows, each from the rows before it.

    Attributes
    ----------
    filled : array or DataFrame
        The rows, as a table of their kind, with their gaps filled, and with ``cells=True`` their
        bad cells replaced.
    low, high : ndarray of shape (n_rows, n_columns)
        They hold each gap with the stream's `level`, and equal an observed number. They are NaN in
        columns that are no numbers.
    bad_cells : ndarray of bool, of the same shape
        Single values far from what was expected. They are not learnt from.
    outliers : ndarray of bool, shape (n_rows,)
    scores : ndarray of shape (n_rows,)
        Above 1 for an outlier, and NaN for a row with too few values to be judged.
    changes : ndarray of bool, shape (n_rows,)
        The rows at which the stream took up a new level or a new subspace.
    """

    filled: Any
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    bad_cells: NDArray[np.bool_]
    outliers: NDArray[np.bool_]
    scores: NDArray[np.float64]
    changes: NDArray[np.bool_]


class Stream:
    """Fill and judge each row as it arrives, from the past alone, and learn from it.

    Parameters
    ----------
    history : array_like, or a pandas or polars DataFrame, or a pyarrow Table
        At least 20 earlier rows, with a value in each column. The latest 20,000 count.
    half_life : float, optional
        The rows after which what was learnt counts half. By default several memories are kept, and
        those that have lately predicted best serve.
    level : float
        The chance that an interval holds its gap.
    categorical, group
        As in `impute`. A group that is new starts from what the others share.
    time : None, bool, or the name of a column or of a level of the index
        As in `impute`, but dates are never used unasked. A row whose time is not after the latest
        of its group is answered as if it were the next, and teaches nothing.
    **options
        ``rank``, ``center``, ``scale``, ``cells``, ``false_alarm``, ``season``, ``min_value``,
        ``max_value``, ``n_threads`` and ``random_state``, as in `impute`.

    Examples
    --------
    >>> import numpy as np, robustmc
    >>> rows = np.random.default_rng(0).standard_normal((100, 1)) * [1, 2, 3]
    >>> robustmc.Stream(rows).update([[1, 2, np.nan]]).filled.round(3).tolist()
    [[1.0, 2.0, 3.0]]
    """

    def __init__(
        self,
        history: Any,
        half_life: float | None = None,
        *,
        level: float = 0.9,
        categorical: Categorical = None,
        time: Any = None,
        group: Any = None,
        **options: Any,
    ) -> None:
        if unknown := options.keys() - _OPTIONS:
            raise TypeError(f"Stream() takes no option {min(unknown)!r}")
        if _cell_bounds.split(options)[1]:
            raise TypeError("a stream takes bounds for each column, but none for each cell")
        names = OrderNames(False if time is None else time, group)
        samples, options = samples_of(history, categorical, names, None, options)
        warn_of_doubts(samples)
        self._start(samples, names, options | {"half_life": half_life, "level": level})

    def _start(self, samples: Samples, names: OrderNames, given: dict[str, Any]) -> None:
        if samples.rows.dtype.kind == "c":
            raise TypeError("a stream takes real numbers")
        for i in np.flatnonzero(np.isnan(samples.rows).all(axis=0))[:1]:
            raise ValueError(f"column {samples.name_of(i)} has no value in the history")
        self._encoding, self._names, self._lock = samples.encoding, names, threading.Lock()
        self._spellings: list[str] = []
        if samples.source.order.time is not None and names.names_time:
            times = samples.columns.named("time", names.time)
            if isinstance(next(iter(times)), str):
                self._spellings = list(times)[:: 1 + len(samples.rows) // _SPELLINGS]
            samples = self._in_order(samples)
        elif samples.source.order.group is not None:
            order = replace(samples.source.order, group=self._groups(samples.columns))
            samples = replace(samples, source=replace(samples.source, order=order))
        given = {"center": True, "scale": True} | given
        options = core_options(samples.source, given | samples.encoding.options(given))
        half_life = given["half_life"]
        options["half_life"] = (
            None if half_life is None else _options.number("half_life", half_life)
        )
        options["level"] = _options.number("level", given["level"])
        options |= _options.execution(given.get("n_threads"))
        self._native = core.start_stream(samples.source, options)

    def update(self, rows: Any) -> Update:
        """Answer these rows in the order that they come, and learn from them.

        They are a table like the history. If it is refused, the stream is as it was.
        """
        frame, encoding = open_table(rows), self._encoding
        if isinstance(frame, ArrayFrame) and len(encoding.numeric) == len(encoding.labels):
            try:
                frame = frame.of_numbers()
            except TypeError:
                raise ValueError("the rows must hold numbers, with NaN in their gaps") from None
        if len(frame.labels) != len(encoding.labels):
            raise ValueError(
                f"the rows have {len(frame.labels)} columns, but the history had "
                f"{len(encoding.labels)}"
            )
        if frame.has_labels and encoding.has_labels and frame.labels != encoding.labels:
            raise ValueError(f"the rows must have the history's columns, {encoding.labels}")
        for j in encoding.numeric:
            if frame.kinds[j] == "number":
                continue
            if any(value is not None for value in frame.values(j)):
                raise ValueError(f"column {encoding.labels[j]} must hold numbers")
            if frames.is_frame(rows):  # pandas makes objects of a column that has only pd.NA
                (rows := rows.copy()).isetitem(j, np.full(len(rows), np.nan))
                frame = open_table(rows)
        samples = self._in_order(Samples.of(frame, encoding))
        found = self._answers(samples)
        return replace(found, filled=Changes(samples).table(found.filled))

    def _answers(self, samples: Samples) -> Update:
        """Its `filled` is like the samples' rows."""
        if samples.rows.dtype.kind == "c":
            raise TypeError("a stream takes real numbers")
        with self._lock:
            filled, low, high, bad, *verdicts = self._native.update(
                samples.source, _options.execution(1)
            )
        by_column = self._encoding.by_column
        ends = by_column(low.T, np.nan), by_column(high.T, np.nan)
        return Update(filled.T, *ends, by_column(bad.T != 0, False), *verdicts)

    def _in_order(self, samples: Samples) -> Samples:
        order = Order(self._times(samples.columns), self._groups(samples.columns))
        return replace(samples, source=replace(samples.source, order=order))

    def _times(self, columns: Columns) -> NDArray[np.float64] | None:
        if not self._names.names_time:
            return None
        given = columns.named("time", self._names.time)
        times = as_times([*given, *self._spellings] if self._spellings else given)
        if times.counts_from_first:
            raise ValueError("the times are too fine for their size; count them from a later start")
        return times.values[: len(columns)]

    def _groups(self, columns: Columns) -> NDArray[np.int64] | None:
        """A group's number follows from its labels, so that none has to be remembered."""
        if not (values := [columns.named("group", name) for name in self._names.groups]):
            return None
        keys = zip(*(np.asarray(column, object).tolist() for column in values), strict=True)
        texts = (repr(list(map(_as_label, key))).encode() for key in keys)
        digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
        return np.frombuffer(digests, "<i8").astype(np.int64)

    @property
    def subspace(self) -> NDArray[np.float64]:
        """Orthonormal, in the input's units. A column that is no number has a row of zeros."""
        with self._lock:
            return self._encoding.by_column(self._native.subspace().T, 0).T

    @property
    def half_life(self) -> float:
        """That of the subspace's memory now, in rows."""
        with self._lock:
            return self._native.half_life()

    def __repr__(self) -> str:
        m, rank = self.subspace.shape
        return f"<Stream: {m} columns, rank {rank}, a half-life of {self.half_life:g} rows>"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            entries = self._native.entries()
        return {"entries": entries, "table": (self._encoding, self._names, self._spellings)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native, self._lock = core.read_stream(state["entries"]), threading.Lock()
        self._encoding, self._names, self._spellings = state["table"]

    def save(self, path: PathLike) -> None:
        """Write its state as a .npz file, which replaces an old one only once it is complete."""
        encoding = self._encoding
        notes = {
            "features": [f if isinstance(f, int) else vars(f) for f in encoding.features],
            **{name: getattr(encoding, name) for name in ("labels", "numeric", "has_labels")},
            "names": [self._names.time, self._names.group],
            "spellings": self._spellings,
        }
        text = json.dumps(notes, default=_for_json)
        with replacing(path) as file:
            np.savez(file, **self.__getstate__()["entries"] | {_NOTES: text})

    @classmethod
    def load(cls, path: PathLike) -> "Stream":
        """Read what `save` wrote. It goes on exactly as the saved stream would."""
        stream = cls.__new__(cls)
        try:
            entries = _storage.read_arrays(path, _storage.STREAM_MARKER, _FORMAT)[1]
            notes = entries.pop(_NOTES, None)
            stream.__setstate__({"entries": entries, "table": _table_of(notes, entries)})
        except _storage.DAMAGE as error:
            cause = _storage.cause_of(error)
            raise ValueError(f"{path} cannot be read as a robustmc stream: {cause}") from error
        return stream


def _as_label(value: Any) -> str | None:
    """The same for 7 and 7.0, since a gap elsewhere may turn one into the other."""
    if is_missing(value):
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _for_json(value: Any) -> Any:
    if isinstance(value, np.generic) and isinstance(value.item(), str | int | float):
        return value.item()
    raise TypeError(f"a stream with the label or level {value!r} can be pickled, but not saved")


def _table_of(text: Any, entries: dict[str, Any]) -> tuple[Encoding, OrderNames, list[str]]:
    if text is None:  # C++ wrote it
        if len(entries["stream.variables_categories"]):
            raise ValueError("it has categories, but not their levels")
        places = list(range(len(entries["stream.variables_numbers"])))
        return Encoding(list(places), places, places, None, False), OrderNames(False), []
    notes = json.loads(str(text))
    features: list[int | Category] = [
        f
        if isinstance(f, int)
        else Category(tuple(f["columns"]), list(map(tuple, f["levels"])), f["ordered"], f["filled"])
        for f in notes["features"]
    ]
    labels = [tuple(label) if isinstance(label, list) else label for label in notes["labels"]]
    encoding = Encoding(features, labels, notes["numeric"], None, notes["has_labels"])
    return encoding, OrderNames(*notes["names"]), notes["spellings"]
