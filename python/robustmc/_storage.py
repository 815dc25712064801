"""The file format of a saved fit; docs/reference.md describes it.

The core has the same in cpp/src/api/fit_file.cpp, for C++ programs.
"""

import dataclasses
import io
import json
import math
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from . import bases
from ._files import PathLike
from ._model import Model
from .bases._lookup import NAMES

FORMAT_VERSION = 6
# The entries that hold the version of a fit's file, of a model of ratings, and of a stream.
_MARKER, RATINGS_MARKER = "robustmc_format", "robustmc_ratings_format"
STREAM_MARKER = "robustmc_stream_format"

_PER_SAMPLE = ("outliers", "scores", "leverage", "undetermined", "n_observed")
_ARRAYS = (
    *_PER_SAMPLE,
    "coefficients",
    "spectrum",
    "feature_groups",
    "history",
    "objective_history",
)
_NOTES = ("status", "n_iter", "timings", "feature_names")  # C++ reads the first three by position
_MODEL = "model."


def write(fields: dict[str, Any], file: BinaryIO) -> None:
    """Save the fields of a Fit, all but its input."""
    arrays = {name: fields[name] for name in _ARRAYS}
    arrays |= model_arrays(fields["_model"])
    notes = {name: fields[name] for name in _NOTES} | {"per_column": fields["_per_column"]}
    notes["categories"] = fields.get("_categories")
    basis = fields["_basis"]
    if isinstance(basis, bases.Unitary):
        arrays["basis"], notes["has_basis_matrix"] = basis.matrix, True
    elif basis is not None:
        if type(basis) not in NAMES.values():
            raise TypeError(f"a fit in a basis of class {type(basis).__name__} cannot be saved")
        notes["basis"] = {"name": type(basis).__name__.lower(), **dataclasses.asdict(basis)}
    np.savez(file, robustmc_format=FORMAT_VERSION, notes=json.dumps(notes), **arrays)


def model_arrays(model: Model) -> dict[str, Any]:
    return {_MODEL + name: value for name, value in model.native.entries().items()}


def model_of(arrays: dict[str, Any]) -> Model:
    return Model.read(
        {name[len(_MODEL) :]: array for name, array in arrays.items() if name.startswith(_MODEL)}
    )


def read_arrays(path: PathLike, marker: str, latest: int) -> tuple[int, dict[str, Any]]:
    """The version that the entry `marker` holds, and all the entries."""
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if marker not in names:
            readers = {_MARKER: "robustmc.load", RATINGS_MARKER: "robustmc.ratings.load"}
            readers[STREAM_MARKER] = "robustmc.Stream.load"
            others = (f"{reader} reads it" for other, reader in readers.items() if other in names)
            raise ValueError(next(others, "it has no format version"))
        size = os.path.getsize(path)
        if (version := int(_read_array(archive, marker, size))) > latest:
            raise ValueError(
                f"it has format version {version}, newer than the {latest} that this "
                "release reads; upgrade robustmc"
            )
        return version, {name: _read_array(archive, name, size) for name in names}


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a Fit. A file that is not sound raises ValueError, or another of DAMAGE."""
    version, arrays = read_arrays(path, _MARKER, FORMAT_VERSION)
    if version == 1:
        arrays["objective_history"] = np.empty(0)
    notes = json.loads(str(arrays["notes"]))
    fields = {name: arrays[name] for name in _ARRAYS} | {name: notes[name] for name in _NOTES}
    model = model_of(arrays)
    (m, rank), n = model.subspace.shape, len(fields["scores"])
    shapes = dict.fromkeys(_PER_SAMPLE, (n,)) | {"coefficients": (rank, n), "feature_groups": (m,)}
    if any(fields[name].shape != shape for name, shape in shapes.items()):
        raise ValueError("the sizes of its arrays do not agree")
    basis: bases.Basis | None = None
    if "basis" in arrays or notes.get("has_basis_matrix"):
        basis = bases.Unitary(arrays["basis"])
    if options := notes.get("basis"):
        basis = NAMES[options.pop("name")](**options)
    if fields["feature_names"] is not None:
        fields["feature_names"] = tuple(fields["feature_names"])
    fields["_categories"] = notes.get("categories")
    return fields | {"_model": model, "_basis": basis, "_per_column": notes["per_column"]}


DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, RuntimeError, zipfile.BadZipFile)


def cause_of(damage: Exception) -> str:
    return f"it lacks the entry {damage}" if isinstance(damage, KeyError) else str(damage)


def _read_array(archive: zipfile.ZipFile, name: str, file_size: int) -> NDArray[Any]:
    # Sizes are compared with the file's own before any memory is set aside for them.
    member = archive.getinfo(name + ".npy")
    if member.compress_type != zipfile.ZIP_STORED or not 0 <= member.header_offset < file_size:
        raise ValueError(f"{name} is compressed or misplaced")
    if member.file_size > file_size:
        raise ValueError(f"{name} declares {member.file_size:,} bytes in a file of {file_size:,}")
    data = io.BytesIO(archive.read(member))
    np.lib.format.read_magic(data)
    shape, _, dtype = np.lib.format.read_array_header_1_0(data)
    if (needed := math.prod(shape) * dtype.itemsize) > file_size:
        raise ValueError(f"{name} declares {needed:,} bytes in a file of {file_size:,}")
    data.seek(0)
    return np.lib.format.read_array(data, allow_pickle=False)
