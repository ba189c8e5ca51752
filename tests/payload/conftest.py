import numpy as np
import pytest

from tests.payload import links
from usrp_isac import Config, Payload, decode_recording, generate_samples


@pytest.fixture
def payload(new_path):
    """Makes a payload of these bytes, or of so many random ones."""

    def payload(data, link_snr_db=16):
        path = new_path(".bin")
        path.write_bytes(np.random.default_rng(data).bytes(data) if isinstance(data, int) else data)
        return Payload(path, link_snr_db)

    return payload


@pytest.fixture
def on_air(new_path):
    """Generates a payload's frames, and returns what a second radio records of them."""

    def on_air(payload, codebook="64qam-wf-t25", waveform=links.MEDIUM, **link):
        made = generate_samples(
            Config(waveform=waveform), new_path(".cf32"), codebook=codebook, payload=payload
        )
        link = {"snr_db": payload.link_snr_db, "ppm": 20} | link
        return links.over_the_air(np.fromfile(made.file, "<c8"), waveform, **link)

    return on_air


@pytest.fixture
def decode(new_path):
    """Decodes samples into a new file."""

    def decode(samples, codebook="64qam-wf-t25", waveform=links.MEDIUM, **options):
        samples.astype("<c8").tofile(path := new_path(".cf32"))
        return decode_recording(path, new_path(), waveform=waveform, codebook=codebook, **options)

    return decode
