"""Keeps UHD off the network, where its discovery would broadcast and could find a real radio.

Tests marked `uhd` are run by a second pytest, which `with-usrp` starts beside the emulator in a
namespace that has only loopback; their reports are replayed here. In every other process `uhd`
cannot be imported, so a test that forgets the mark fails and reaches nothing.
"""

import importlib.util
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from usrp_isac.radio.settings import RadioConfig

HERE = Path(__file__).parent
ARGS = "type=e3xx,addr=127.0.0.1,master_clock_rate=100e6"
REPORTS = "USRP_ISAC_TEST_REPORTS"
LOAD_UHD = "from usrp_isac.radio.usrp.bindings import load_uhd; load_uhd()"
ISOLATED = "SIM_CHANNEL_FILE" in os.environ and socket.if_nameindex() == [(1, "lo")]


def pytest_addoption(parser):
    parser.addoption("--require-uhd", action="store_true", help="fail if UHD's tests cannot run")


def pytest_configure(config):
    config.pluginmanager.register(Inside(config) if ISOLATED else Outside())


class Outside:
    def __init__(self):
        blocker = str(HERE / "no_uhd")
        # xdist's workers inherit the block.
        sys.path[:] = [path for path in sys.path if path != blocker]
        paths = [path for path in os.getenv("PYTHONPATH", "").split(os.pathsep) if path != blocker]
        self.has_uhd = importlib.util.find_spec("uhd") is not None
        self.environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        self.reports = None
        sys.path.insert(0, blocker)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [blocker, *paths]))

    def pytest_itemcollected(self, item):
        # One of xdist's workers gets them all, since they share the second pytest.
        if item.get_closest_marker("uhd"):
            item.add_marker(pytest.mark.xdist_group("uhd"))

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, config, items):
        marked = [item for item in items if item.get_closest_marker("uhd")]
        reason = self.obstacle() if marked else None
        if reason and config.getoption("--require-uhd"):
            raise pytest.UsageError(reason)
        if reason:
            for item in marked:
                item.add_marker(pytest.mark.skip(reason=reason))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item):
        if not item.get_closest_marker("uhd") or item.get_closest_marker("skip"):
            return None
        if self.reports is None:
            self.reports = self.run_inside(item.session)
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        for report in self.reports[item.nodeid]:
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        # The previous test left its module set up for this one, which has not torn it down.
        item.session._setupstate.teardown_exact(None)
        return True

    def obstacle(self):
        """Return why the emulator cannot be used here, if it cannot."""
        install = "run `sudo apt install python3-uhd python3-msgpack iproute2`, then scripts/test"
        if not self.has_uhd or not shutil.which("ip"):
            return f"UHD or iproute2 is missing from this environment; {install}"
        trial = self.with_usrp(sys.executable, "-c", LOAD_UHD)
        if trial.returncode:
            return f"the emulated USRP cannot be used: {trial.stdout.strip()[-300:]}"
        return None

    def run_inside(self, session):
        """Return each marked test's reports, by its id."""
        config = session.config
        items = [item for item in session.items if item.get_closest_marker("uhd")]
        reports = {item.nodeid: [] for item in items}
        with tempfile.NamedTemporaryFile("r") as log:
            ids = {nodeid.removesuffix("@uhd"): nodeid for nodeid in reports}
            command = sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *ids
            output = self.with_usrp(*command, **{REPORTS: log.name}).stdout
            for line in log:
                report = config.hook.pytest_report_from_serializable(
                    config=config, data=json.loads(line)
                )
                report.nodeid = ids[report.nodeid]
                reports[report.nodeid].append(report)
        for item in items:
            found = reports[item.nodeid]
            if not found or found[-1].when != "teardown" or any(r.skipped for r in found):
                text = f"did not run to its end beside the emulator:\n{output[-3000:]}"
                failure = pytest.TestReport(item.nodeid, item.location, {}, "failed", text, "call")
                reports[item.nodeid] = [failure]
        return reports

    def with_usrp(self, *command, **variables):
        return subprocess.run(
            [HERE / "with-usrp", *command],
            cwd=HERE.parents[1],
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )


class Inside:
    def __init__(self, config):
        self.config, self.log = config, os.environ.pop(REPORTS, None)

    def pytest_runtest_logreport(self, report):
        if self.log:
            data = self.config.hook.pytest_report_to_serializable(config=self.config, report=report)
            with Path(self.log).open("a") as log:
                print(json.dumps(data), file=log)


class Emulator:
    """The emulated device's controls; README.md in this folder describes them."""

    radio = RadioConfig(backend="usrp", args=ARGS, lead_s=0.1)

    def set_channel(self, **fields):
        """Takes effect when the device is next opened."""
        # Long patience, so that a busy machine causes no faults of its own.
        Path(os.environ["SIM_CHANNEL_FILE"]).write_text(json.dumps({"stall_s": 10} | fields))

    def inject(self, fault):
        Path(os.environ["SIM_FAULT_FILE"]).write_text(fault)

    @property
    def state(self):
        """What the device really did since it was last opened."""
        return json.loads(Path(os.environ["SIM_STATE_FILE"]).read_text())


@pytest.fixture
def emulator():
    assert ISOLATED, "mark this test with pytest.mark.uhd"
    emulator = Emulator()
    emulator.set_channel()
    emulator.inject("")
    return emulator
