import csv
import dataclasses
import time
from pathlib import Path

import pytest

from usrp_isac import Scene, Target, record_capture


@pytest.fixture
def record(small, tmp_path, monkeypatch):
    """Records a lone target at a path from the working directory, which is an empty folder."""
    monkeypatch.chdir(tmp_path)

    def record(path, range_m=15, **changes):
        config = dataclasses.replace(small, scene=Scene(10, (Target(range_m),)), **changes)
        record_capture(config, path)
        return path

    return record


@pytest.fixture
def rows():
    """Reads the table in the folder `out`."""

    def rows():
        with Path("out/summary.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return rows


@pytest.fixture
def wait_for():
    """Returns a condition's first true value."""

    def wait_for(condition):
        deadline = time.monotonic() + 120
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return value

    return wait_for
