import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usrp_isac.errors import ConfigError
from usrp_isac.wire.messages import Message, decode, encode

LAYOUT = {"name": "x", "dtype": "<f4", "shape": [2]}


def header(**changes):
    fields = {"format": "usrp-isac.live/1", "type": "update", "arrays": [LAYOUT]}
    return json.dumps(fields | changes).encode()


def test_the_frames_are_a_json_header_and_little_endian_rows():
    pairs = np.array([[1, 3], [-2, 4]], np.int16).T
    head, body = encode("radio", Message("samples", {"index": 2**60 + 1}, {"pairs": pairs}))
    assert json.loads(head) == {
        "format": "usrp-isac.radio/1",
        "type": "samples",
        "index": 2**60 + 1,
        "arrays": [{"name": "pairs", "dtype": "<i2", "shape": [2, 2]}],
    }
    assert body == bytes.fromhex("0100 feff 0300 0400")
    assert decode("radio", [head, body]).array("pairs").tolist() == [[1, -2], [3, 4]]


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b""], "not valid JSON"),
        ([pickle.dumps({"type": "update"})], "not valid JSON"),
        ([b"[" * 50_000], "nested"),
        ([header(format="usrp-isac.live/2"), bytes(8)], "live/2 is newer"),
        ([header(format="usrp-isac.radio/1"), bytes(8)], "give a usrp-isac live"),
        ([header(), bytes(7)], "not the arrays"),
        ([header(), bytes(8), bytes(8)], "not the arrays"),
        ([header(arrays=[LAYOUT | {"dtype": "O"}]), bytes(16)], "dtype"),
        ([header(arrays=[LAYOUT | {"shape": [-1, -2]}]), bytes(8)], "shape"),
        ([header(arrays=[LAYOUT | {"shape": [0, 2**70]}]), b""], "shape"),
        ([header(), np.array([0, np.nan], "<f4").tobytes()], "NaN"),
        ([header(note="x" * 2**16), bytes(8)], "too large"),
        ([header(), bytes(2**22 + 1)], "too large"),
        ([header(), *[b""] * 17], "too large"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(frames, cause):
    with pytest.raises(ConfigError, match=cause):
        decode("live", frames)


@given(
    st.sampled_from(["name", "dtype", "shape"]),
    st.recursive(st.none() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=4),
)
def test_any_layout_gives_the_bytes_that_were_sent_or_our_own_error(key, value):
    try:
        message = decode("live", [header(arrays=[LAYOUT | {key: value}]), b"12345678"])
    except ConfigError:
        return
    assert [array.tobytes() for array in message.arrays.values()] == [b"12345678"]
