"""Any damage to a file gives a right result or our own error, and never a traceback.

Where damage leaves a valid file that means something else, a right result is a well-formed one.
"""

import contextlib
import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.recordings import GRIDS, RX, TX, WAVEFORM, encode, pack, pair, saved
from usrp_isac import (
    Config,
    IsacError,
    Scene,
    Target,
    import_recording,
    load_config,
    process_capture,
    record_capture,
)
from usrp_isac.support import files, schema

PRESET = files.bundled("hw_config", ".yaml")["loopback"].read_bytes()
ODD_VALUES = st.sampled_from(
    [
        *(None, True, 0, 1, -1, 7, 2**31, 2**62, 2**64, 10**400, 0.5, 1e-320, 1e308, -1e308),
        *(float("nan"), float("inf"), "", "x", "1e999", "../x", "\0", "\ud800", "a" * 300),
        *([], [[]], [None], [1, 2], {}, {"": {}}),
    ]
)
YAML_TOKENS = st.sampled_from(
    [
        *(
            b"\n",
            b"\t",
            b"  ",
            b": ",
            b"- ",
            b"? ",
            b"[",
            b"{",
            b"'",
            b'"',
            b"#",
            b"|",
            b"%",
            b"\\",
        ),
        *(b"&a ", b"*a ", b"<<: ", b"!!set ", b"!!bool ", b"!!map ", b"---\n", b"e99", b"\xff"),
    ]
)


@st.composite
def damaged(draw, data, insertions=st.binary(max_size=4)):  # noqa: B008
    """Bytes that were cut off, or in which some were lost, added or replaced."""
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, min(len(data), 200)) | st.integers(0, len(data)))
        added = draw(insertions)
        lost = draw(st.sampled_from([len(added)] * 4 + [0, 1, 40, len(data)]))
        data = data[:at] + added + data[at + lost :]
    return data


def _places(node):
    children = node.items() if isinstance(node, dict) else enumerate(node[:3])
    for key, child in children:
        yield node, key
        if isinstance(child, dict | list):
            yield from _places(child)


@st.composite
def edited(draw, data):
    """JSON in which one value is missing or absurd."""
    document = json.loads(data)
    places = list(_places(document))
    node, key = places[draw(st.integers(0, len(places) - 1))]
    if draw(st.integers(0, 5)):
        node[key] = draw(ODD_VALUES)
    else:
        del node[key]
    return json.dumps(document).encode()


@contextlib.contextmanager
def trial(contents):
    """Yield a folder that holds the files; our own error may end the block."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(IsacError):
        for name, data in contents.items():
            Path(folder, name).write_bytes(data)
        yield Path(folder)


@settings(max_examples=200)
@given(damaged(PRESET, YAML_TOKENS) | edited(json.dumps(dataclasses.asdict(Config())).encode()))
def test_a_config(data):
    with trial({"field.yaml": data}) as folder:
        with contextlib.suppress(IsacError):
            schema.read_yaml(folder / "field.yaml")
        config = load_config(folder / "field.yaml")
        stored = json.loads(files.to_json(dataclasses.asdict(config)).encode())
        try:
            assert schema.parse(Config, stored, "stored") == config
        except IsacError as error:
            pytest.fail(str(error))


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    scene = Scene(snr_db=20, targets=(Target(range_m=15),))
    config = Config(waveform=WAVEFORM, observations=4, scene=scene)
    folder = record_capture(config, tmp_path_factory.mktemp("damage") / "capture").path
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@settings(max_examples=200)
@given(st.data())
def test_a_captures_description(capture, data):
    name = data.draw(st.sampled_from(["rx.sigmf-meta"] * 3 + ["codebook.json"]))
    spoilt = data.draw(edited(capture[name]) | damaged(capture[name]))
    with trial(capture | {name: spoilt}) as folder:
        result = process_capture(folder, filters="wf")
        assert 1 <= result.observations <= 4
        assert np.isfinite(result.filters["wf"].power).all()


@given(st.data())
def test_a_captures_samples_and_symbols(capture, data):
    name = data.draw(st.sampled_from(["rx.sigmf-data", "tx-indices.bin"]))
    with trial(capture | {name: data.draw(damaged(capture[name]))}) as folder:
        result = process_capture(folder, filters="wf")
        if not result.warnings and len(capture[name]) == (folder / name).stat().st_size:
            assert result.filters["wf"].peak.range_m == pytest.approx(15, abs=0.2)


def assert_imports_rightly(contents, **options):
    """Without a warning, most of each frame must be the echo of the symbols stored for it."""
    with trial({"tx.cf32": encode(TX), **contents}) as folder:
        paths = {"tx": folder / "tx.cf32", "rx": folder / next(iter(contents))}
        capture = import_recording(folder / "capture", waveform=WAVEFORM, **paths, **options)
        assert 1 <= len(capture) <= len(GRIDS) // WAVEFORM.symbols
        if all("relative" in warning for warning in capture.warnings):
            for frame in (capture[index] for index in range(len(capture))):
                profile = np.abs(np.fft.ifft((frame.received * frame.sent.conj()).sum(axis=0)))
                assert profile.max() > 3 * np.median(profile)


SEGMENTS = [
    {"sample_start": 0, "header_bytes": 0, "frequency": 3e9, "datetime": "2025-01-01T00:00:00Z"},
    {"sample_start": 2000, "global_index": 2000},
    {"sample_start": 4000, "datetime": "2025-01-01T00:00:00.00004Z"},
]
SIGMF = pair(captures=SEGMENTS, offset=0, trailing_bytes=0, dataset="rx.sigmf-data")
CONTAINERS = {
    "rx.ci16": encode(RX, "ci16"),
    "rx.cf32": encode(RX),
    "rx.npy": saved(np.save, RX),
    "rx.npz": pack({"rx.npy": saved(np.save, RX)}, "zip"),
    "rx.sigmf": pack(SIGMF),
    "rx.sigmf.xz": pack(SIGMF, "w:xz"),
    "rx.sigmf.zip": pack(SIGMF, "zip"),
}
STARTS = st.sampled_from([None, 100])


@settings(max_examples=120)
@given(edited(SIGMF["rx.sigmf-meta"]) | damaged(SIGMF["rx.sigmf-meta"]), STARTS)
def test_an_imported_description(meta, start):
    assert_imports_rightly(SIGMF | {"rx.sigmf-meta": meta}, start=start)


@pytest.mark.parametrize("name", CONTAINERS)
@settings(max_examples=25)
@given(data=st.data())
def test_an_imported_file(name, data):
    spoilt = data.draw(damaged(CONTAINERS[name]))
    assert_imports_rightly({name: spoilt}, start=data.draw(STARTS))


@settings(max_examples=25)
@given(damaged(encode(TX)), STARTS)
def test_an_imported_sent_file(sent, start):
    assert_imports_rightly({"rx.cf32": encode(RX), "tx.cf32": sent}, start=start)


# Each example starts an interpreter.
@settings(max_examples=5)
@given(damaged(b"MATLAB 5.0".ljust(116) + saved(scipy.io.savemat, {"y": RX})[116:]))
def test_an_imported_matlab_file(data):
    assert_imports_rightly({"rx.mat": data}, start=100)
