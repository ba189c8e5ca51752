from dataclasses import replace

import pytest

from usrp_isac import Config, decode_recording, record_capture

pytestmark = pytest.mark.uhd


def test_a_megabyte_passes_through_libuhd(emulator, payload, new_path):
    sent = payload(10**6, 16)
    emulator.set_channel(delay=337, noise=0.5 * 10 ** ((-14 - 16) / 20))
    config = Config(observations=20, radio=emulator.radio)
    capture = record_capture(
        config, new_path(), codebook="64qam-wf-t25", payload=sent, transmit=True
    )
    delivery = decode_recording(capture.path, new_path())
    assert delivery.file.read_bytes() == sent.file.read_bytes()
    assert delivery.snr_db == pytest.approx(16, abs=0.3)


def test_a_burst_that_is_sent_again_carries_the_same_data(emulator, payload, new_path):
    sent = payload(200_000, 20)
    config = Config(observations=4, radio=replace(emulator.radio, streaming="host", retries=1))
    emulator.inject("underflow")
    capture = record_capture(config, new_path(), payload=sent, transmit=True)
    assert [fault.kind for fault in capture.metadata.faults] == ["underflow"]
    assert decode_recording(capture.path, new_path()).file.read_bytes() == sent.file.read_bytes()
