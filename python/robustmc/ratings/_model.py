"""A fitted model of ratings, which answers by label."""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .. import _model, _options, _storage
from .._extras import require
from .._files import PathLike, replacing
from .._input import Source
from .._input.sparse import Compressed
from .._native import core
from .._tables.narwhals_frame import narwhals
from ._labels import Array, Labels

FORMAT_VERSION = 1
_PARTS = ("data", "rows", "starts")  # of the matrix


@dataclass(frozen=True)
class Validation:
    """How well some ratings were predicted before the fit had seen them.

    They are drawn from those of the raters who are not flagged, so the errors are for the kind of
    item that people go on to rate. Both are root mean squares on the marks' scale, and NaN if there
    were too few ratings to hold any out.

    Attributes
    ----------
    error : float
    offsets_error : float
        Of an offset for each user and for each item, alone.
    n_ratings : int
    """

    error: float
    offsets_error: float
    n_ratings: int

    def __str__(self) -> str:
        if not self.n_ratings:
            return "the predictions were not tested"
        return (
            f"predictions are off by about {self.error:.3g} on {self.n_ratings:,} held-out "
            f"ratings; offsets alone would be {self.offsets_error:.3g}"
        )


class Model:
    """What `fit` gives. It holds the ratings too, from which each user's taste follows.

    A frame that it returns is of the library that it was fitted on, or a dict of arrays.
    """

    def __init__(
        self,
        model: _model.Model,
        matrix: Compressed,
        users: Labels,
        items: Labels,
        names: tuple[Hashable, ...],
        library: str | None,
    ) -> None:
        self._model, self._matrix, self._users, self._items = model, matrix, users, items
        self._names, self._library = names, library

    @property
    def users(self) -> NDArray[Any]:
        """The labels of those who gave a rating."""
        return self._users.values.copy()

    @property
    def items(self) -> NDArray[Any]:
        """The labels of those that got one."""
        return self._items.values.copy()

    @property
    def validation(self) -> Validation:
        """The error of the predictions, beside that of offsets alone."""
        found, unit = self._model.native.validation, self._model.native.mark_deviation
        return Validation(unit * found["error"], unit * found["baseline"], found["n_cells"])

    def predict(self, users: Any, items: Any, *, n_threads: int | None = None) -> NDArray[Any]:
        """The rating that each user would give the item beside it.

        It lies between the lowest mark and the highest. An unknown user or item gets what is known
        of the other, and a pair that was rated gets the model's value, not the rating.

        Parameters
        ----------
        users, items : sequences of labels
            Of one length, or either a single label.
        n_threads : int, optional
        """
        return self._forecast(users, items, 0.9, n_threads)[0]

    def interval(
        self, users: Any, items: Any, level: float = 0.9, *, n_threads: int | None = None
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """The low and the high ends that hold each of those ratings with the chance `level`.

        They are calibrated on held-out ratings, and keep to the marks' scale.
        """
        _, low, high = self._forecast(users, items, _options.number("level", level), n_threads)
        return low, high

    def recommend(self, users: Any = None, k: int = 10, *, n_threads: int | None = None) -> Any:
        """For each user, the `k` items with the highest predictions that it has not rated.

        Parameters
        ----------
        users : sequence of labels, optional
            All by default. An unknown one gets what suits a typical user.
        k : int
        n_threads : int, optional

        Returns
        -------
        DataFrame
            The user, the item and the prediction under their fitted names, and the "rank" from 1.
            A user who has rated nearly everything gets fewer rows.
        """
        who = self._users.values if users is None else self._users.as_asked(users, "users")
        if (k := _options.integer("k", k)) < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        items, estimates = core.ratings.recommend(
            *self._fitted,
            self._users.asked(who, "users"),
            min(k, len(self._items)),
            _options.execution(n_threads),
        )
        asked, places = np.nonzero(items.T >= 0)
        found = who[asked], self._items.values[items[places, asked]], estimates[places, asked]
        return self._frame(dict(zip(self._names, found, strict=True)), {"rank": places + 1})

    def suspects(self, *, n_threads: int | None = None) -> Any:
        """The raters who are flagged as false, surest first.

        A flag says that someone rates like no one with a taste, or far more erratically. It is a
        reason to look, and no proof of intent.

        Returns
        -------
        DataFrame
            The user, under its fitted name. Then the "chance" that it is false, by the model; its
            "group", which is the same for those who act together and -1 for one alone; and the
            lists of that group's targets that it "pushed" with a top mark, or "buried".
        """
        rows = core.ratings.suspects(*self._fitted, _options.execution(n_threads))
        raters, chances, groups, *targets = zip(*rows, strict=True) if rows else [()] * 5
        pushed, buried = (
            np.fromiter((self._items.values[some].tolist() for some in lists), object, len(rows))
            for lists in targets
        )
        return self._frame(
            {self._names[0]: self._users.values[list(raters)]},
            {
                "chance": np.array(chances, float),
                "group": np.array(groups, np.int64),
                "pushed": pushed,
                "buried": buried,
            },
        )

    def save(self, path: PathLike) -> None:
        """Write the model, with its labels and its ratings, as an .npz file that `load` reads."""
        with replacing(path) as file:
            self._write(file)

    def _write(self, file: BinaryIO) -> None:
        arrays = {name: getattr(self._matrix, name) for name in _PARTS}
        names = Labels(np.fromiter(self._names, object, len(self._names)))
        labels = {"users": self._users, "items": self._items, "names": names}
        arrays |= {name: some.stored() for name, some in labels.items()}
        arrays |= _storage.model_arrays(self._model)
        arrays[_storage.RATINGS_MARKER] = FORMAT_VERSION
        np.savez(file, notes=json.dumps({"library": self._library}), **arrays)

    @property
    def _fitted(self) -> tuple["core.Model", Source]:
        return self._model.native, Source(self._matrix)

    def _forecast(self, users: Any, items: Any, level: float, n_threads: int | None) -> list[Array]:
        who, what = self._users.as_asked(users, "users"), self._items.as_asked(items, "items")
        if len(who) != len(what) and 1 not in (len(who), len(what)):
            raise ValueError(f"there are {len(who)} users but {len(what)} items; they go in pairs")
        rows, columns = np.broadcast_arrays(
            self._items.asked(what, "items"), self._users.asked(who, "users")
        )
        execution = _options.execution(n_threads)
        return core.ratings.forecast(*self._fitted, rows, columns, level, execution)

    def _frame(self, named: dict[Any, Array], added: dict[str, Array]) -> Any:
        columns = dict(named)
        for name, column in added.items():
            while name in columns:
                name += "_"
            columns[name] = column
        if self._library is None:
            return columns
        library = require(self._library, self._library, "a model that was fitted on its frame")
        if self._library == "pandas":  # whose labels need not be text
            return library.DataFrame(columns)
        lists = {name: x.tolist() if x.dtype.kind == "O" else x for name, x in columns.items()}
        return narwhals().from_dict(lists, backend=library).to_native()

    def __repr__(self) -> str:
        return (
            f"<ratings.Model: {len(self._matrix.data):,} ratings of {len(self._items):,} items by "
            f"{len(self._users):,} users; {self.validation}>"
        )


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` wrote.

    Raises
    ------
    ValueError
        If the file is damaged, is no model of ratings, or is from a newer release.
    """
    try:
        _, arrays = _storage.read_arrays(path, _storage.RATINGS_MARKER, FORMAT_VERSION)
        model = _storage.model_of(arrays)
        users, items, names = (Labels.read(arrays[name]) for name in ("users", "items", "names"))
        data, rows, starts = (arrays[name] for name in _PARTS)
        library = json.loads(str(arrays["notes"]))["library"]
        if (
            not model.native.is_sparse
            or (len(model.subspace), len(names)) != (len(items) + 1, 3)
            or (starts.shape, rows.shape) != ((len(users) + 2,), data.shape)
            or not (rows.ndim == 1 and rows.dtype == starts.dtype in (np.int32, np.int64))
            or data.dtype.kind not in "iuf"
        ):
            raise ValueError("the sizes or types of its arrays do not agree")
        if library is not None:  # a file must not name just any module to import
            library = narwhals().Implementation(library).value
    except _storage.DAMAGE as error:
        raise ValueError(
            f"{path} cannot be read as a model of ratings: {_storage.cause_of(error)}"
        ) from error
    matrix = Compressed(data, rows, starts, len(items) + 1)
    return Model(model, matrix, users, items, tuple(names.values), library)
