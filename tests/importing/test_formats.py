"""Every kind of file must give the samples that were put into it."""

import gzip
import hashlib
import io
import lzma
import wave
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from scipy.io import wavfile

from tests import physics
from tests.recordings import (
    FRAME,
    GRIDS,
    PAIRS,
    RX,
    TX,
    WAVEFORM,
    describe,
    encode,
    pack,
    pair,
    saved,
)
from usrp_isac import IsacError, import_recording
from usrp_isac.capture.metadata import Burst
from usrp_isac.importing.formats import Request, open_recording
from usrp_isac.importing.formats.recording import Span

DATATYPES = [
    *(
        f"c{kind}{order}"
        for kind in ("f32", "f64", "i16", "u16", "i32", "u32")
        for order in ("_le", "_be")
    ),
    *("ci8", "cu8", "ci16", "cf32"),
]


@pytest.fixture
def load(tmp_path):
    """Writes files, and imports the first as the recording."""

    def load(files, **options):
        for name, data in {"tx.cf32": encode(TX), **files}.items():
            (tmp_path / name).write_bytes(data)
        defaults = {"tx": tmp_path / "tx.cf32", "rx": tmp_path / next(iter(files)), "start": 100}
        return import_recording(tmp_path / "capture", waveform=WAVEFORM, **defaults | options)

    return load


def assert_holds_rx(capture):
    np.testing.assert_array_equal(sigmf.sigmffile.fromfile(capture.path / "rx").read_samples(), RX)
    assert (len(capture), capture.warnings) == (6, ())


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_sigmf_datatype(load, datatype):
    assert_holds_rx(load(pair(datatype=datatype)))


def pcm(width):
    """RX as the standard library writes it, with this many bytes in a value."""
    file, values = io.BytesIO(), (PAIRS * 2**31).astype("<i4").view("u1").reshape(-1, 4)
    with wave.open(file, "wb") as writer:
        writer.setparams((2, width, 10**8, 0, "NONE", ""))
        writer.writeframes((values[:, -width:] ^ (128 * (width == 1))).astype("u1").tobytes())
    return file.getvalue()


ORDINARY = {
    **{f"wav of {8 * width} bits": {"a.wav": pcm(width)} for width in (1, 2, 3, 4)},
    "wav of floats": {"a.WAV": saved(wavfile.write, rate=10**8, data=PAIRS.astype("f4"))},
    "wav never closed": {"a.wav": pcm(2)[:40] + bytes(4) + pcm(2)[44:]},
    "wav under another name": {"a.ci16": pcm(2)},
    "raw in gzip": {"a.cf32.gz": gzip.compress(encode(RX))},
    "npy in xz": {"a.npy.xz": lzma.compress(saved(np.save, RX))},
    "sigmf data in gzip": {
        "a.sigmf-meta": describe(),
        "a.sigmf-data.gz": gzip.compress(encode(RX)),
    },
    "sigmf by its data in gzip": {
        "a.sigmf-data.gz": gzip.compress(encode(RX)),
        "a.sigmf-meta": describe(),
    },
    "sha512": pair(sha512=hashlib.sha512(encode(RX)).hexdigest().upper()),
    "optional extension": pair(extensions=[{"name": "notes", "optional": True}]),
    "sigmf by its data": dict(reversed(pair().items())),
    "dataset by name": {"rx.sigmf-meta": describe(dataset="a b.bin"), "a b.bin": encode(RX)},
    "no captures": pair(captures=()),
    "headers and a trailer": pair(
        b"abc" + encode(RX[:999]) + b"\xff" * 7 + encode(RX[999:]) + b"\xff" * 20,
        captures=[{"sample_start": 0, "header_bytes": 3}, {"sample_start": 999, "header_bytes": 7}],
        trailing_bytes=20,
    ),
    "segments without a gap": pair(
        captures=[
            {"sample_start": 0, "global_index": 70, "datetime": "2025-01-01T00:00:00Z"},
            {"sample_start": 2000, "global_index": 2070},
            {"sample_start": 3000, "datetime": "2025-01-01T00:00:00.00003Z"},
        ]
    ),
    "part of a longer recording": pair(offset=500, captures=[{"sample_start": 500}]),
    "tar": {"a.sigmf": pack(pair(stem="a/a") | {"a/._a.sigmf-meta": b"macOS"})},
    "gz": {"a.sigmf.gz": pack(pair(), "w:gz")},
    "xz": {"a.sigmf.xz": pack(pair(), "w:xz")},
    "zip": {"a.sigmf.zip": pack(pair(), "zip")},
    "gnu radio": {"a.cfile": encode(RX)},
    "rtl-sdr": {"a.cu8": encode(RX, "cu8")},
    "npy": {"a.npy": saved(np.save, RX)},
    "npy big-endian column": {"a.npy": saved(np.save, RX.astype(">c8")[:, None])},
    "npy of columns": {"a.npy": saved(np.save, (PAIRS * 2**15).astype("i2"))},
    "npy of rows": {"a.npy": saved(np.save, PAIRS.T.copy())},
    "npy of transposed columns": {"a.npy": saved(np.save, PAIRS.T)},
    "npz": {"a.npz": saved(np.savez_compressed, rx=RX, fs=1e8, notes={"by": "me"})},
    "mat row": {"a.mat": saved(scipy.io.savemat, {"y": RX, "t": RX.real, "fs": 1e8, "by": "me"})},
    "mat column": {"a.MAT": saved(scipy.io.savemat, {"y": RX[:, None]}, do_compression=True)},
    "mat of columns": {"a.mat": saved(scipy.io.savemat, {"iq": PAIRS})},
}


@pytest.mark.parametrize("files", ORDINARY.values(), ids=ORDINARY)
def test_every_container(load, files):
    assert_holds_rx(load(files))


TWO = np.stack([RX[::-1], RX], axis=1)


@pytest.mark.parametrize(
    ("files", "options"),
    [
        (pair(encode(TWO), num_channels=2), {}),
        ({"a.cf32": encode(TWO)}, {"channels": 2}),
        ({"a.wav": saved(wavfile.write, rate=10**8, data=TWO.view(float))}, {}),
        *(({"a.npy": saved(np.save, each)}, {}) for each in (TWO, TWO.T, TWO.T.copy())),
        ({"a.mat": saved(scipy.io.savemat, {"y": TWO})}, {}),
    ],
)
def test_one_channel_of_several(load, files, options):
    assert_holds_rx(load(files, channel=1, **options))


@pytest.mark.parametrize("kind", ["double", "single", "int16"])
def test_matlabs_hdf5(load, tmp_path, kind):
    h5py = pytest.importorskip("h5py")
    values = (PAIRS * (2**15 if kind == "int16" else 1)).astype(kind)
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["y"] = values.view([("real", kind), ("imag", kind)]).T
        file["fs"], file["by"] = [[1e8]], np.ones((40, 1), "u2")
        for name, matlab_class in {"y": kind, "fs": "double", "by": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
    assert_holds_rx(load({"a.mat": b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:]}))


def test_complex_int16_in_a_matlab_file_has_full_scale_32768(load):
    data = bytearray(saved(scipy.io.savemat, {"y": RX * 2**15}))
    assert data[144] == 6  # The class, double, which becomes int16.
    data[144] = 10
    capture = load({"a.mat": bytes(data)})
    assert capture.metadata.datatype == "ci16_le"
    assert_holds_rx(capture)


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_gnu_radios_metadata_sink(tmp_path, name):
    """GNU Radio 3.10 wrote these: 0, 1 − j, 2 − 2j, …, with 100 samples lost before the sixth."""
    file = open_recording(Request(Path(__file__).parents[1] / "fixtures/gnuradio" / name, tmp_path))
    np.testing.assert_array_equal(file.read(0, len(file)), np.arange(12) * (1 - 1j))
    assert file.spans == (Span(range(5)), Span(range(5, 12), 105))
    assert (file.sample_rate_hz, file.carrier_hz, file.warnings) == (1e8, 3e9, ())


def test_an_archive_that_the_sigmf_library_wrote(load, tmp_path):
    for name, data in pair().items():
        (tmp_path / name).write_bytes(data)
    archive = sigmf.sigmffile.fromfile(tmp_path / "rx").archive(str(tmp_path / "theirs.sigmf"))
    assert_holds_rx(load(pair(), rx=archive))


def test_flags_pick_both_variables_of_one_file(cli, tmp_path):
    scipy.io.savemat("both.mat", {"sent": TX, "echo": RX})
    (tmp_path / "w.yaml").write_text(
        "waveform: {fft_size: 64, subcarriers: 64, cyclic_prefix: 16, symbols: 16}"
    )
    command = ("import", "--tx", "both.mat", "--rx", "both.mat", "--config", "w.yaml", "-o", "c")
    assert "--tx-variable as one of echo, sent" in cli.refusal(*command, "--variable", "echo")
    assert cli.json(*command, "--variable", "Echo", "--tx-variable", "sent")["start"] == 103


def test_empty_slots_of_an_8_bit_sent_file_stay_empty(load, tmp_path):
    grids = np.where(np.arange(64) % 4, GRIDS, 0)
    tx = 0.15 * physics.sent_samples(grids, WAVEFORM)
    capture = load(
        {"rx.cf32": encode(tx), "tx.ci8": encode(tx, "ci8")}, tx=tmp_path / "tx.ci8", start=0
    )
    np.testing.assert_array_equal(capture[0].sent == 0, grids[:16] == 0)


@pytest.mark.parametrize("start", [100, None])
@pytest.mark.parametrize(
    "mark",
    [
        {"global_index": 10_000 + 3700},
        {"datetime": "2025-01-01T00:00:00.000037Z"},
        {"datetime": "2025-01-01T00:00:00.000047Z"},
        {"global_index": 0},
    ],
    ids=["counted", "timed", "timed badly", "counter reset"],
)
def test_frames_after_a_gap_keep_their_symbols_and_range(load, mark, start):
    first = {"sample_start": 0, "global_index": 10_000, "datetime": "2025-01-01T00:00:00Z"}
    data = encode(np.delete(RX, range(3000, 3700)))
    capture = load(pair(data, captures=[first, {"sample_start": 3000} | mark]), start=start)
    assert "1 gap, the first at sample 3000" in capture.warnings[0]
    codes = [warning.code for warning in capture.warnings]
    assert codes[0] == "recording.gaps"
    assert ("recording.inexact_gaps" in codes) == (not mark.get("global_index"))
    assert len(capture) == 5
    turn = np.exp(-2j * np.pi * np.arange(-32, 32) * (3 if start else 0) / 64)
    for index, frame in enumerate([0, 1, 3, 4, 5]):
        expected = GRIDS[16 * frame :][:16] * turn
        np.testing.assert_allclose(capture[index].received / 0.2, expected, atol=0.25)
        np.testing.assert_allclose(capture[index].sent * turn, expected, atol=0.03)
    if mark.get("global_index"):
        np.testing.assert_allclose(np.diff(capture.times_s) * 1e8, FRAME * np.array([1, 2, 1, 1]))


def test_a_start_may_lie_in_a_segment_shorter_than_a_frame(load):
    captures = [{"sample_start": 0}, {"sample_start": 500, "global_index": 530}]
    capture = load(pair(encode(np.delete(RX, range(500, 530))), captures=captures))
    assert capture.metadata.bursts == (Burst(100 + FRAME, 5, first_frame=1),)


def test_a_part_between_gaps_that_holds_only_noise_is_left_out(load):
    noise = physics.noise(2 * FRAME, 0.01, np.random.default_rng(0))
    # A counter that goes back marks a gap of unknown length.
    captures = [{"sample_start": 0}, {"sample_start": len(RX), "global_index": 0}]
    capture = load(pair(encode(np.concatenate([RX, noise])), captures=captures))
    assert len(capture) == 6
    assert capture.warnings[0].code == "import.parts_left_out"


@pytest.mark.parametrize(
    ("files", "code", "figures"),
    [
        ({"a.cf32": encode(RX * (np.arange(len(RX)) < 5000))}, "import.path_lost", "2 of 6 frames"),
        (
            pair(captures=[{"sample_start": 0, "frequency": 2.4e9}]),
            "recording.other_carrier",
            "2400 MHz",
        ),
        ({"a.cf32": encode(RX)[:-3]}, "recording.partial_sample", "a.cf32"),
        (
            pair(captures=[{"sample_start": 0}, {"sample_start": 10**6}]),
            "recording.cut_short",
            ".sigmf-",
        ),
    ],
)
def test_a_warning_about_the_file_is_kept(load, files, code, figures):
    warning = load(files).warnings[0]
    assert warning.code == code
    assert figures in warning


REFUSED = [
    ("integers; give --datatype ci16_le", {"a.cf32": encode(RX, "ci16")}),
    ("integers; give --datatype ci16_le", {"a.cf32": encode(RX / 100 + 0.01j, "ci16")}),
    ("integers; give --datatype ci16_le", pair(encode(RX, "ci16"))),
    ("floats; give --datatype cf32_le", {"a.sc16": encode(RX)}),
    ("give --datatype cf64_le", {"a.cf32": encode(TX, "cf64")}),
    ("give --datatype cf32_be", {"a.cf32": encode(TX, "cf32_be")}),
    ("does not tell .* --datatype ci16_le", {"usrp_samples.dat": encode(RX, "ci16")}),
    ("does not tell .* --datatype cf32_le", {"sink": encode(RX)}),
    ("sample 7 is NaN", {"a.npy": saved(np.save, np.insert(RX, 7, np.nan))}),
    ("sample 7 is 1e.300", {"a.npy": saved(np.save, np.insert(RX, 7, 1e300))}),
    ("real-only", pair(datatype="rf32_le")),
    ("real-only", {"a.npy": saved(np.save, RX.real)}),
    ("real-only", {"a.mat": saved(scipy.io.savemat, {"y": RX.real})}),
    ("ambiguous", {"a.npy": saved(np.save, TX.reshape(6, -1))}),
    ("pickled", {"a.npy": saved(np.save, np.array([{}]))}),
    ("not a whole numpy array", {"a.npy": saved(np.save, RX)[:-1]}),
    ("Octave.*'-v7'", {"a.mat": b"# Created by Octave 9"}),
    ("MATLAB baseband file", {"a.bb": encode(RX)}),
    ("SigMF collection", {"a.sigmf-collection": b"{}"}),
    ("HDF5", {"a.cf32": b"\x89HDF\r\n\x1a\n" + encode(RX)}),
    ("do not match core:sha512", pair(sha512=hashlib.sha512(encode(TX)).hexdigest())),
    ("extension 'packed'", pair(extensions=[{"name": "packed", "optional": False}])),
    ("not readable as an archive", {"a.cf32.gz": gzip.compress(encode(RX))[:-99]}),
    ("real-only", {"a.wav": saved(wavfile.write, rate=10**8, data=RX.real.astype("f4"))}),
    ("sample rate is 0.048 MS/s", {"a.wav": saved(wavfile.write, rate=48000, data=PAIRS)}),
    ("outside any struct", {"a.mat": saved(scipy.io.savemat, {"s": {"y": RX}})}),
    ("sample rate is 20 MS/s.* 100 MS/s", pair(sample_rate=20e6)),
    ("sample rate is 20 MS/s", {"a.npz": saved(np.savez, rx=RX, Fs=20e6)}),
    ("holds 2 channels; give --channel 0 or 1", pair(num_channels=2)),
    ("retuned", pair(captures=[{"frequency": 3e9}, {"sample_start": 9, "frequency": 4e9}])),
    ("out of order", pair(captures=[{"sample_start": 9}, {"sample_start": 0}])),
    ("a.sigmf-meta: no such file", {"a.sigmf-data": encode(RX)}),
    ("a.sigmf-data: no such file", {"a.sigmf-meta": describe()}),
    ("outside", pair(dataset="../tx.cf32")),
    ("outside", pair(dataset="C:\\tx.cf32")),
    ("outside", {"a.sigmf": pack(pair(stem="../a"))}),
    ("outside", {"a.sigmf.zip": pack(pair(stem="/a"), "zip")}),
    ("is a link", {"a.sigmf": pack(pair("tx.cf32"))}),
    ("--variable as one of a, b", {"a.sigmf": pack(pair(stem="a") | pair(stem="b"))}),
    ("not readable as an archive", {"a.sigmf": pack(pair())[:9000]}),
]


@pytest.mark.parametrize(("message", "files"), REFUSED, ids=[message for message, _ in REFUSED])
def test_a_file_that_cannot_be_read_rightly_is_refused(load, tmp_path, message, files):
    with pytest.raises(IsacError, match=message):
        load(files)
    assert {path.name for path in tmp_path.iterdir()} == {"tx.cf32", *files}


def test_a_matlab_file_that_crashes_scipy_is_refused(load):
    data = saved(scipy.io.savemat, {"y": RX})
    doubles, unknown = (np.array([code, 8 * len(RX)], "<u4").tobytes() for code in (9, 0))
    with pytest.raises(IsacError, match="not readable as a MATLAB file"):
        load({"a.mat": data.replace(doubles, unknown)})
