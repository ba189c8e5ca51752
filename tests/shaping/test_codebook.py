import json

import numpy as np
import pytest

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
        ({"format": "usrp-isac.codebook/2"}, "usrp-isac.codebook/2 is newer"),
        ({"format": "usrp-isac.result/1"}, "give a usrp-isac codebook"),
    ],
)
def test_a_bad_codebook_is_named(load, changes, message):
    with pytest.raises(IsacError, match=f"mine.json: .*{message}"):
        load(**changes)
