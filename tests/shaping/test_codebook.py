import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from usrp_isac import IsacError, load_codebook

QPSK = {"points": [[1, 0], [0, 1], [-1, 0], [0, -1]], "probabilities": [0.25] * 4}


@pytest.fixture
def load(tmp_path):
    def load(**changes):
        path = tmp_path / "mine.json"
        path.write_text(json.dumps(QPSK | changes))
        return load_codebook(path)

    return load


def test_points_and_probabilities_are_enough(load):
    codebook = load()
    assert codebook.name == "mine"
    np.testing.assert_array_equal(codebook.points, [1, 1j, -1, -1j])


def test_a_saved_codebook_loads_the_same(tmp_path):
    codebook = load_codebook("64QAM-Sensing")
    codebook.save(tmp_path / "copy.json")
    assert load_codebook(tmp_path / "copy.json").to_dict() == codebook.to_dict()


def test_rounded_probabilities_and_unscaled_points_are_mended_with_a_note(load, caplog):
    codebook = load(points=[[3, 0], [0, 3], [-3, 0]], probabilities=[0.33] * 3)
    np.testing.assert_allclose(codebook.probabilities, 1 / 3)
    np.testing.assert_allclose(abs(codebook.points), 1)
    assert "sum to 0.99" in caplog.text
    assert "mean power 9" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probabilities": [0.5] * 4}, "sum to 2"),
        ({"probabilities": [0.5, 0.5]}, "4 points and 2 probabilities"),
        ({"probabilities": [0.75, 0.5, -0.25, 0]}, "negative"),
        ({"probabilities": [float("nan")] * 4}, r"probabilities\[0\] is nan"),
        ({"points": [[0, 0]] * 4}, "all zero"),
        ({"points": [1, 2, 3, 4]}, r"points\[0\] is 1"),
        ({"design": {"c0": float("inf")}}, "design.c0 is inf"),
        ({"format": "usrp-isac.codebook/2"}, "usrp-isac.codebook/2 is newer"),
        ({"format": "usrp-isac.result/1"}, "give a usrp-isac codebook"),
    ],
)
def test_a_bad_codebook_is_named(load, changes, message):
    with pytest.raises(IsacError, match=f"mine.json: .*{message}"):
        load(**changes)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("64-QAM", "64qam-uniform"),
        ("QAM16 Sensing", "16qam-sensing"),
        ("64qam_WF_T25", "64qam-wf-t25"),
    ],
)
def test_a_bundled_name_may_be_spelt_freely(spelling, name):
    assert load_codebook(spelling).name == name


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=8,
)


@st.composite
def damaged_files(draw):
    document = QPSK | {"name": "a", "mse": 0.5, "air_bits": 2, "design": {"c0": 0.5}}
    kind = draw(st.sampled_from(["value", "point", "bytes"]))
    if kind == "value":
        document[draw(st.sampled_from([*document, "format"]))] = draw(ANY_JSON)
    elif kind == "point":
        document["points"] = [[draw(ANY_JSON), draw(st.floats())], *QPSK["points"][1:]]
    data = json.dumps(document).encode()
    if kind == "bytes":
        at, cut = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 3, 999]))
        data = data[:at] + draw(st.binary(max_size=2)) + data[at + cut :]
    return data


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=damaged_files())
def test_a_damaged_file_gives_what_it_says_or_our_error(tmp_path, data):
    (tmp_path / "damaged.json").write_bytes(data)
    try:
        codebook = load_codebook(tmp_path / "damaged.json")
    except IsacError:
        return
    said = {key.strip().lower(): value for key, value in json.loads(data.decode("latin-1")).items()}
    p = np.array(said["probabilities"], float)
    points = np.array(said["points"], float) @ [1, 1j]
    np.testing.assert_allclose(codebook.probabilities, p / p.sum(), atol=1e-5)
    np.testing.assert_allclose(
        codebook.points, points / np.sqrt(np.average(abs(points) ** 2, weights=p)), atol=1e-5
    )
    codebook.save(tmp_path / "again.json")
    assert load_codebook(tmp_path / "again.json").to_dict() == codebook.to_dict()
