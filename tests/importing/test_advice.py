"""Whatever flags a refusal names, adding them must lead to the right result."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from tests import physics
from tests.recordings import PAIRS, RX, TX, encode, pair, saved

_FLAGS = re.compile(r"(?:give|add) ((?:--[a-z-]+(?: [a-z]\w*\d\w*| \d+)?[ ,]?)+)")
TWO = np.stack([RX, 1j * RX], axis=1)
SHIFTED = RX * np.exp(2j * np.pi * 3.3 / 64 * np.arange(len(RX)))
FILES = {
    "hackrf": {"rx.bin": encode(RX, "ci8")},
    "rtl-sdr": {"rx.bin": encode(RX, "cu8")},
    "uhd, gzipped": {"rx.dat.gz": gzip.compress(encode(RX, "ci16"))},
    "int8 named int16": {"rx.ci16": encode(RX, "ci8")},
    "unsigned named signed": {"rx.ci8": encode(RX, "cu8")},
    "doubles named floats": {"rx.cf32": encode(RX, "cf64")},
    "sigmf that tells wrong": pair(encode(RX, "ci8"), datatype="ci16_le"),
    "two raw channels": {"rx.cf32": encode(TWO)},
    "two channels without a name": {"rx.dat": encode(TWO, "ci16")},
    "two sigmf channels": pair(encode(TWO), num_channels=2),
    "offset": {"rx.cf32": encode(SHIFTED)},
    "offset and no name": {"rx.bin": encode(SHIFTED, "ci8")},
    "offset and swapped": {"rx.cf32": encode(SHIFTED.conj())},
    "wav": {"rx.wav": saved(wavfile.write, rate=10**8, data=(PAIRS * 2**15).astype("i2"))},
    "neither has a name": {"rx.dat": encode(RX, "cu8"), "tx.dat": encode(TX, "ci16")},
    "padded": {"rx.cf32": encode(RX), "tx.cf32": encode(np.pad(TX, (9, 5)))},
}


@pytest.mark.parametrize("files", FILES.values(), ids=FILES)
def test_following_the_advice_gives_the_right_range(cli, files):
    waveform = b"waveform: {fft_size: 64, subcarriers: 64, cyclic_prefix: 16, symbols: 16}"
    for name, data in {"tx.cf32": encode(TX), "w.yaml": waveform, **files}.items():
        Path(name).write_bytes(data)
    tx, rx = "tx.dat" if "tx.dat" in files else "tx.cf32", next(iter(files))
    command = f"import --tx {tx} --rx {rx} --config w.yaml --start 100 -o c".split()
    if (outcome := cli(*command)).exit_code:
        flags = " ".join(_FLAGS.findall(outcome.stderr)).replace(",", " ").split()
        assert flags, outcome.stderr
        assert cli.json(*command, *flags)["warnings"] == []
    result = cli.json("process", "c")
    assert result["observations"] == 6
    assert result["snr_in_db"] == pytest.approx(25.6, abs=0.7)
    assert result["filters"]["wf"]["peak"]["range_m"] == pytest.approx(
        3 * physics.C / 2e8, abs=0.02
    )


def test_no_reading_is_advised_for_a_file_that_never_correlates(cli):
    Path("tx.cf32").write_bytes(encode(np.tile(TX[:1280], 100)))
    Path("rx.bin").write_bytes(np.random.default_rng(0).bytes(4000))
    command = "import --tx tx.cf32 --rx rx.bin --config loopback -o c"
    assert "No common datatype was seen to correlate" in cli.refusal(*command.split())
