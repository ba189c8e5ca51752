"""A script: save a MATLAB file's numeric variables as 0.npy, 1.npy, …, and print their names."""

import json
import sys
from pathlib import Path

import numpy as np
import scipy.io

_NUMERIC = ("double", "single", "int", "uint")


def unpack(path: str, folder: Path) -> list[str]:
    """Return the variables' names, in the order of their files."""
    kinds = {name: kind for name, _, kind in scipy.io.whosmat(path)}
    names = [name for name, kind in kinds.items() if kind.startswith(_NUMERIC)]
    for number, name in enumerate(names):
        values = scipy.io.loadmat(path, variable_names=[name])[name]
        # MATLAB stores whole doubles as small integers, which would be taken for a converter's.
        if values.dtype.kind != "c":
            values = values.astype(kinds[name])
        np.save(folder / f"{number}.npy", values, allow_pickle=False)
    return names


if __name__ == "__main__":
    print(json.dumps(unpack(sys.argv[1], Path(sys.argv[2]))))
