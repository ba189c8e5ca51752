"""The table of back ends: a radio that is added as one row is behind the guard on emissions."""

import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from tests.processes import ANY_PORT
from usrp_isac import Config, IsacError, RadioConfig, load_codebook, record_capture
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.acquisition.listen import listen
from usrp_isac.acquisition.send import send_frames
from usrp_isac.acquisition.serve import lend_radio
from usrp_isac.doctor.device import check_radio
from usrp_isac.doctor.findings import Setup
from usrp_isac.errors import require
from usrp_isac.notices import radios, warning_fields
from usrp_isac.radio.backends import BACKENDS, Backend
from usrp_isac.radio.remote.lease import Lease

CLIPPED_GAIN = radios.gain_clipped(side="rx", asked_db=90, found_db=76)
SENDING = [
    "capture mock.yaml -o new",
    "run mock.yaml -o new --no-plots",
    "send mock.yaml",
    "calibrate mock.yaml -o new --range-m 15",
    f"live mock.yaml --bind {ANY_PORT} --duration 0.5 --record new",
    "selftest mock.yaml -o new",
]


class MockRadio:
    """A real radio for all that the package can tell, which lists what it is asked to do."""

    def __init__(self):
        self.log = []
        self.reported = {"backend": "mock"}

    def open(self, request):
        self.log.append("open to send" if request.burst_samples else "open to listen")
        self._simulator = BACKENDS["loopback"].open(request)
        self.settings = self._simulator.settings | self.reported
        return self

    def burst(self, blocks, length):
        self.log.append("emit")
        return self._simulator.burst(blocks, length)

    def send(self, blocks, length):
        self.log.append("emit")
        return self._simulator.send(blocks, length)

    def listen(self, length):
        self.log.append("listen")
        return self._simulator.listen(length)

    def close(self):
        self._simulator.close()


@pytest.fixture
def mock(monkeypatch):
    radio = MockRadio()
    monkeypatch.setitem(BACKENDS, "mock", Backend(radio.open))
    return radio


@pytest.fixture
def config(mock, small, cli, processes):
    """The mock's configuration, which is also `mock.yaml` in the current folder."""
    config = replace(small, radio=RadioConfig(backend="mock"))
    processes.file(config).rename("mock.yaml")
    return config


@contextmanager
def client_of(config, *, transmit):
    """Serve a configuration's radio on loopback, and yield a client's configuration."""
    stop = threading.Event()
    with lend_radio(config, ANY_PORT, transmit=transmit) as server:
        thread = threading.Thread(target=server.run, args=(stop,))
        thread.start()
        try:
            yield replace(config, radio=RadioConfig(backend="remote", endpoint=server.endpoint))
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize("line", SENDING)
def test_without_transmit_nothing_is_opened_or_sent(mock, config, cli, line):
    assert "a real radio emits only with --transmit" in cli.refusal(*line.split())
    assert mock.log == []
    assert not Path("new").exists()


@pytest.mark.parametrize("line", SENDING)
def test_with_transmit_the_same_commands_emit(mock, config, cli, line):
    cli(*line.split(), "--transmit")
    assert "emit" in mock.log


@pytest.mark.parametrize("line", ["doctor mock.yaml", "listen mock.yaml --duration 0.002"])
def test_doctor_and_listen_only_listen(mock, config, cli, line):
    cli.json(*line.split())
    assert mock.log == ["open to listen", "listen"]


@pytest.mark.parametrize(
    ("server_may", "client_may", "refusal"),
    [(False, True, "server was started without --transmit"), (True, False, "emits only with")],
)
def test_a_lent_radio_needs_transmit_on_both_sides(mock, config, server_may, client_may, refusal):
    with client_of(config, transmit=server_may) as client:
        mock.log.clear()
        with pytest.raises(IsacError, match=refusal):
            record_capture(client, "new", transmit=client_may)
    assert mock.log == []


def test_a_back_end_that_says_it_does_not_emit_needs_no_transmit(mock, config, monkeypatch):
    monkeypatch.setitem(BACKENDS, "mock", Backend(mock.open, emits=False))
    assert len(record_capture(config, "local")) == 8
    with client_of(config, transmit=False) as client:
        assert len(record_capture(client, "lent")) == 8


def test_a_new_back_end_is_taken_for_a_real_radio(config):
    assert record_capture(config, "new", transmit=True).metadata.start_time
    assert send_frames(config, load_codebook("64qam-uniform"), transmit=True).warnings == ()


def test_no_spelling_of_a_name_passes_the_guard():
    with pytest.raises(IsacError, match="emits only with --transmit"):
        open_radio(Config(radio=RadioConfig("USRP", "addr=127.0.0.1")), transmit=False)
    with pytest.raises(IsacError, match="is 'uhd'; use one of loopback, usrp, remote"):
        Config(radio=RadioConfig("uhd"))


@pytest.mark.parametrize(
    ("reported", "code"),
    [
        (warning_fields([CLIPPED_GAIN]), "radio.gain_clipped"),
        ({"warnings": [str(CLIPPED_GAIN)]}, "uncoded"),
        ({"warnings": [str(CLIPPED_GAIN)], "warning_codes": ["radio.later"]}, "radio.later"),
    ],
    ids=["this release", "an older server", "a later server"],
)
def test_a_servers_warnings_arrive_with_their_codes(mock, config, reported, code):
    mock.reported |= reported
    with client_of(config, transmit=True) as client:
        sent = send_frames(client, load_codebook("64qam-uniform"), transmit=True).to_dict()
    with client_of(config, transmit=False) as client:
        heard = listen(client, duration_s=0.002).to_dict()
    for document in (sent, sent["radio"], heard):
        assert (document["warnings"], document["warning_codes"]) == ([CLIPPED_GAIN], [code])


def test_a_server_whose_warnings_are_not_text_is_refused(mock, config):
    mock.reported["warnings"] = 3
    with (
        client_of(config, transmit=True) as client,
        pytest.raises(IsacError, match="warnings is no list"),
        closing(open_radio(client, transmit=True)),
    ):
        pass


def test_doctor_gives_a_lent_radios_warning_and_its_code(mock, config):
    mock.reported |= warning_fields([CLIPPED_GAIN])
    with client_of(config, transmit=True) as client:
        findings = {each.name: each for each in check_radio(Setup(client, Path()))}
    assert (findings["settings"].code, findings["stream"].status) == ("radio.gain_clipped", "ok")
    assert "emit" not in mock.log


def test_doctor_skips_the_stream_of_a_server_that_cannot_listen(config, monkeypatch):
    answer = Lease.answer

    def answer_all_but_listen(lease, request):
        require(request.type != "listen", "in any words")
        return answer(lease, request)

    monkeypatch.setattr(Lease, "answer", answer_all_but_listen)
    with client_of(config, transmit=True) as client:
        findings = {each.name: each for each in check_radio(Setup(client, Path()))}
    assert findings["stream"].status == "skipped"
