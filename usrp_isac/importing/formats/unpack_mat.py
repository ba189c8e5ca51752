"""A script: save a MATLAB file's numeric variables as 0.npy, 1.npy, …, and print their names.

Complex integers, which numpy lacks, are saved as records of two.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

_NUMERIC = ("double", "single", "int", "uint")
_PIECE_VALUES = 2**20


def unpack(path: Path, folder: Path) -> list[str]:
    """Return the variables' names, in the order of their files."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    names: list[str] = []
    for name, values in _version_7_3(path) if is_hdf5 else _up_to_version_7(path):
        destination = folder / f"{len(names)}.npy"
        names.append(name)
        if is_hdf5:
            _copy_dataset(values, destination)
        else:
            np.save(destination, values, allow_pickle=False)
    return names


def _copy_dataset(dataset: Any, destination: Path) -> None:
    """Save an HDF5 dataset as `.npy`, in pieces, since it may not fit in memory."""
    dtype = dataset.dtype
    is_complex = bool(dtype.names) and dtype[0].kind == "f"
    if is_complex:
        dtype = np.result_type(dtype[0], np.complex64)
    # HDF5 holds MATLAB's dimensions in reverse.
    shape = dataset.shape[::-1]
    saved = np.lib.format.open_memmap(destination, "w+", dtype, shape, fortran_order=True).T
    axis = int(np.argmax(dataset.shape))
    for start in range(0, dataset.shape[axis], _PIECE_VALUES):
        where = (slice(None),) * axis + (slice(start, start + _PIECE_VALUES),)
        piece = dataset[where]
        saved[where] = piece["real"] + 1j * piece["imag"] if is_complex else piece


def _version_7_3(path: Path) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(path, "r") as file:
        for name in file:
            # A link or external storage would be read from some other file.
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
                if kind.startswith(_NUMERIC) and item.ndim and "MATLAB_empty" not in item.attrs:
                    yield name, item


def _up_to_version_7(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        parts = [file] if is_version_4 else dict(scipy.io.matlab.varmats_from_mat(file)).values()
        for part in parts:
            try:
                listed = scipy.io.whosmat(part)
            except TypeError:
                continue  # A string, a date or another object, which has no shape to list.
            for name, _, kind in listed:
                if kind.startswith(_NUMERIC) and not name.startswith("__"):
                    yield name, _as_class(scipy.io.loadmat(part, variable_names=[name])[name], kind)


def _as_class(values: Any, kind: str) -> Any:
    """Return values in their MATLAB class, which need not be the type that the file stores."""
    if values.dtype.kind != "c":
        return values.astype(kind)
    if "int" not in kind:
        return values
    pairs = np.empty(values.shape, [("real", kind), ("imag", kind)])
    pairs["real"] = values.real
    pairs["imag"] = values.imag
    return pairs


if __name__ == "__main__":
    print(json.dumps(unpack(Path(sys.argv[1]), Path(sys.argv[2]))))
