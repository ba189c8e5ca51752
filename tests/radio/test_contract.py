"""What every `Radio` must do. Add a back end to the fixture, and it is held to all of this."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tests import physics
from usrp_isac import Config, Scene, Target
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.radio.protocol import Samples, Started

DELAY = 37
RANGE_M = DELAY * physics.C / 2e8
SIGNAL = physics.noise(40_000, 0.04, np.random.default_rng(0)).astype(np.complex64)


@pytest.fixture(scope="module")
def simulator_server(module_processes):
    scene = {"snr_db": 30, "targets": [{"range_m": RANGE_M}]}
    return module_processes.serve({"scene": scene})


@pytest.fixture(
    params=[
        "loopback",
        "remote",
        pytest.param("host", marks=pytest.mark.uhd),
        pytest.param("replay", marks=pytest.mark.uhd),
        pytest.param("remote usrp", marks=pytest.mark.uhd),
    ]
)
def radio(request, processes):
    if request.param == "loopback":
        config = Config(scene=Scene(snr_db=30, targets=(Target(RANGE_M),)))
    elif request.param == "remote":
        config = Config(radio=request.getfixturevalue("simulator_server").radio)
    else:
        emulator = request.getfixturevalue("emulator")
        emulator.set_channel(delay=DELAY)
        streaming = "auto" if request.param == "remote usrp" else request.param
        config = Config(radio=replace(emulator.radio, streaming=streaming))
        if request.param == "remote usrp":
            config = Config(radio=processes.serve(config, "--transmit").radio)
    with closing(open_radio(config, transmit=True)) as radio:
        yield radio


def burst(radio):
    return radio.burst(np.array_split(SIGNAL, 5), len(SIGNAL))


def assert_echo(events):
    started, *chunks = events
    assert isinstance(started, Started)
    assert all(isinstance(chunk, Samples) for chunk in chunks)
    ends = np.cumsum([len(chunk.pairs) for chunk in chunks])
    assert [chunk.index - started.index for chunk in chunks] == [0, *ends[:-1]]
    assert ends[-1] >= len(SIGNAL)
    received = np.concatenate([chunk.pairs for chunk in chunks])[: len(SIGNAL)] @ [1, 1j]
    assert abs(np.fft.ifft(np.fft.fft(received) * np.fft.fft(SIGNAL).conj())).argmax() == DELAY
    return started.index


def test_settings_are_read_back_as_json(radio):
    settings = json.loads(json.dumps(radio.settings))
    assert (settings["carrier_hz"], settings["sample_rate_hz"]) == pytest.approx((3e9, 100e6))


def test_every_burst_has_the_same_delay_on_a_clock_that_runs_on(radio):
    first, second = assert_echo(burst(radio)), assert_echo(burst(radio))
    assert second >= first + len(SIGNAL)


def test_a_failing_source_of_blocks_raises_and_leaves_nothing_behind(radio):
    def blocks():
        yield SIGNAL
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        list(radio.burst(blocks(), 2 * len(SIGNAL)))
    assert_echo(burst(radio))


def test_an_abandoned_burst_leaves_nothing_behind(radio):
    with closing(radio.burst([SIGNAL] * 100, 100 * len(SIGNAL))) as events:
        next(event for event in events if isinstance(event, Samples))
    assert_echo(burst(radio))


def test_sending_and_listening_leave_the_radio_ready(radio):
    assert radio.send([SIGNAL], len(SIGNAL)) == []
    started, *chunks = radio.listen(50_000)
    heard = np.concatenate([chunk.pairs for chunk in chunks]) @ [1, 1j] / 32768
    assert (chunks[0].index, len(heard)) == (started.index, 50_000)
    assert np.mean(abs(heard) ** 2) < 2e-5, "noise alone, 30 dB or more under the echo"
    assert_echo(burst(radio))
