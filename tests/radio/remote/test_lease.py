"""The server's timing, seen from a radio that notes what is done to it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from tests.processes import ANY_PORT, until
from usrp_isac import Config, IsacError
from usrp_isac.acquisition.backends import open_radio
from usrp_isac.capture.metadata import Fault
from usrp_isac.radio.protocol import Samples, Started
from usrp_isac.radio.remote.lease import Permit
from usrp_isac.radio.remote.server import radio_server
from usrp_isac.radio.settings import RadioConfig

BLOCK, PAIRS = np.full(100, 0.25, np.complex64), np.ones((100, 2), np.int16)


class Witness:
    settings = property(lambda self: {"backend": "usrp"})

    def __init__(self):
        self.log, self.script = [], None

    def burst(self, blocks, length):
        self.log.append("began")
        self.sent = np.concatenate(list(blocks))
        try:
            yield Started(0)
            yield from self.script
        finally:
            self.log.append("ended")

    def close(self):
        self.log.append("closed")


@pytest.fixture
def lent():
    witness, stop = Witness(), threading.Event()
    permit = Permit(lambda: witness, lambda samples: None)
    with (
        radio_server(ANY_PORT, None, lambda request: permit, capacity=10**8) as server,
        ThreadPoolExecutor(1) as thread,
    ):
        running = thread.submit(server.run, stop)
        try:
            config = Config(radio=RadioConfig(backend="remote", endpoint=server.endpoint))
            with closing(open_radio(config, transmit=True)) as radio:
                yield witness, radio
        finally:
            stop.set()
        running.result()


def test_a_slow_client_delays_a_burst_and_never_breaks_it_up(lent):
    witness, radio = lent
    witness.script = [Samples(100 * number, PAIRS) for number in range(2000)]

    def slowly():
        for _ in range(3):
            time.sleep(0.1)
            assert witness.log == [], "nothing is sent before all has arrived"
            yield BLOCK

    events = radio.burst(slowly(), 300)
    assert next(events) == Started(0)
    until(lambda: witness.log == ["began", "ended"])
    assert [event.index for event in events] == list(range(0, 200_000, 100))
    assert witness.sent.tolist() == [0.25] * 300


def test_a_late_fault_overtakes_the_samples_that_it_spoils_and_an_error_does_not(lent):
    def script():
        yield Samples(0, PAIRS)
        yield Fault("underflow", 0)
        raise IsacError("the cable fell out")

    witness, radio = lent
    witness.script = script()
    events = radio.burst([BLOCK], 100)
    next(events)
    until(lambda: "ended" in witness.log)
    assert next(events) == Fault("underflow", 0)
    assert isinstance(next(events), Samples)
    with pytest.raises(IsacError, match="the cable fell out"):
        next(events)


def test_a_broken_link_stops_the_transmission(lent):
    def endless():
        while True:
            time.sleep(0.01)
            yield Samples(0, PAIRS)

    witness, radio = lent
    witness.script = endless()
    events = radio.burst([BLOCK], 100)
    next(events)
    # As the system does for a process that is killed.
    radio._answering = False
    radio.close()
    until(lambda: witness.log == ["began", "ended", "closed"], 10)
