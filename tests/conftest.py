import dataclasses
import gc
import itertools
import json
import signal

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings
from matplotlib.figure import Figure

from usrp_isac import Config, Scene, Target, Waveform, import_recording, record_capture
from usrp_isac.cli import main
from usrp_isac.kernel import library

pytest_plugins = ["tests.emulator.plugin", "tests.processes"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-kernel", action="store_true", help="test as if there were no compiler")


def pytest_configure(config):
    # A shell that runs the tests in the background ignores SIGINT, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if config.getoption("--no-kernel"):
        library.load = lambda: None


def pytest_collection_finish():
    # All that is imported by now stays, and the collector need not search it again and again.
    gc.freeze()


@pytest.fixture
def small():
    """A quick configuration with the paper's 1.499 m range cell, and a lone target at 15 m."""
    return Config(
        waveform=Waveform(fft_size=128, subcarriers=128, cyclic_prefix=32, symbols=32),
        observations=8,
        scene=Scene(snr_db=10, targets=(Target(range_m=15),)),
    )


@pytest.fixture
def new_path(tmp_path):
    """Returns a path that nothing has used."""
    numbers = itertools.count()
    return lambda suffix="": tmp_path / f"{next(numbers)}{suffix}"


@pytest.fixture
def simulate(small, new_path):
    """Records the small configuration with some of its fields changed."""

    def simulate(codebook="64qam-uniform", **changes):
        return record_capture(dataclasses.replace(small, **changes), new_path(), codebook=codebook)

    return simulate


@pytest.fixture
def imported(new_path):
    """Imports arrays of sent and received samples."""

    def imported(tx, rx, waveform, **options):
        paths = {"tx": new_path(".cf32"), "rx": new_path(".cf32")}
        np.asarray(tx, "<c8").tofile(paths["tx"])
        np.asarray(rx, "<c8").tofile(paths["rx"])
        return import_recording(new_path(), waveform=waveform, **paths, **options)

    return imported


@pytest.fixture
def saved_figures(monkeypatch):
    """The figures that are saved from now on, by file name, so that their data can be checked."""
    figures, save = {}, Figure.savefig

    def keep(figure, path, **options):
        figures[path.name.partition("-")[2]] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


class Cli:
    def __call__(self, *arguments):
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    def json(self, *arguments):
        outcome = self(*arguments, "--json")
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout, parse_constant=pytest.fail)

    def refusal(self, *arguments):
        outcome = self(*arguments)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        return outcome.stderr


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Cli()
