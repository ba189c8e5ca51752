import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from usrp_isac import IsacError, load_codebook
from usrp_isac.shaping.points import load_constellation

POINTS = np.array([0.5 + 1.5j, -1 + 0.25j, 2 - 3j])
PLAIN = "0.5,1.5\n-1,0.25\n2,-3\n"


def unit(points):
    return points / np.sqrt(np.mean(abs(points) ** 2))


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mine.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_constellation(path)[1]

    return load


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "My 3 points, 2 May\n\nI,Q\n" + PLAIN + ",\n\n",
        "# remark\n0.5, 1.5  # first\n-1, .25\n+2, -3e0",
        "sep=;\nRe;Im\r\n0,5;1,5\r\n-1;0,25\r\n2;-3\r\n",
        "0,5\t1,5\n−1\t0,25\n2\t−3",
        "  0,5   1,5\n -1   0,25\n  2  -3",
        '"0,5","1,5"\n"-1","0,25"\n"2","-3"',
        "index,Q (V),I (V),label\n0,1.5,0.5,a\n1,0.25,-1,b\n2,-3,2,c",
        "# imag real\n1.5 0.5\n0.25 -1\n-3 2",
        ";0.5;1.5;\n;-1;0.25;\n;2;-3;",
        "(0.5+1.5j)\n(-1+0.25j)\n(2-3j)",
        "points\n0,5 + 1,5i\n-1 + 0,25i\n2 - 3i",
        ("Größe\r\n" + PLAIN).encode("cp1252"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(load, content):
    np.testing.assert_allclose(load(content), unit(POINTS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no points"),
        ("I,Q\n", "holds no points"),
        ("0,5,1,5\n-1,0,0,25", "line 1 has 4 values.*semicolons"),
        ("I,Q\n0,5,1,5\n2,3", "line 2 has 4 values under 2 headings"),
        ("0,1,1\n1,1,-1", "which are I and Q is unclear"),
        ("amplitude,phase\n1,0\n1,90", "line 1 names the columns amplitude, phase"),
        ("0,5;1.5\n1;2", "decimals or thousands"),
        ("1,000;500\n-500;1,000", "decimals or thousands"),
        ("0.5,oops\n" + PLAIN, "line 1 has 'oops'"),
        ("nan,nan\n" + PLAIN, "line 1 has 'nan'"),
        ("#N/A,1\n" + PLAIN, "line 1 has '#n/a'"),
        ("1,\n" + PLAIN, "line 1 has nothing"),
        (PLAIN + "total,3", "line 4 has 'total'"),
        ("1\n2\n3", "give I and Q"),
        (PLAIN + "2,-3", "2-3j is given twice"),
        (PLAIN + "1e999,0", "not finite"),
        ("1,1", "number of points is 1"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(load, content, message):
    with pytest.raises(IsacError, match=f"mine.csv: .*{message}"):
        load(content)


def test_a_codebooks_points_may_be_shaped_again(tmp_path):
    load_codebook("16qam-sensing").save(tmp_path / "old.json")
    np.testing.assert_allclose(
        load_constellation(tmp_path / "old.json")[1], load_constellation("16qam")[1]
    )


@pytest.mark.parametrize(
    ("spelling", "name", "rings"),
    [
        ("16-QAM", "16qam", [4, 8, 4]),
        ("qam 16", "16qam", [4, 8, 4]),
        ("QPSK", "4qam", [4]),
        ("BPSK", "2psk", [2]),
        ("8_Psk", "8psk", [8]),
        ("32-APSK", "32apsk", [4, 12, 16]),
        ("128apsk", "128apsk", [16, 16, 32, 32, 32]),
    ],
)
def test_names_in_any_spelling(spelling, name, rings):
    label, points = load_constellation(spelling)
    assert (label, np.unique(abs(points).round(9), return_counts=True)[1].tolist()) == (name, rings)
    assert (points.mean(), np.mean(abs(points) ** 2)) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [("32qam", "not square"), ("1psk", "use 2 to"), ("20apsk", "16, 32"), ("qam", "no such file")],
)
def test_an_unknown_name_is_refused(spelling, message):
    with pytest.raises(IsacError, match=message):
        load_constellation(spelling)


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    line=st.integers(0, 2),
    at=st.integers(0, 8),
    cut=st.integers(0, 2),
    junk=st.binary(max_size=2) | st.text(',;.-+ "e1j\t', max_size=2).map(str.encode),
)
def test_damage_to_one_line_is_refused_or_spares_the_others(load, line, at, cut, junk):
    lines = PLAIN.encode().splitlines()
    lines[line] = lines[line][:at] + junk + lines[line][at + cut :]
    try:
        points = load(b"I,Q\n" + b"\n".join(lines))
    except IsacError:
        return
    # Only a remark's sign may take a point away.
    if b"#" not in junk and b"%" not in junk:
        read, spared = np.delete(points, line), np.delete(POINTS, line)
        np.testing.assert_allclose(unit(read), unit(spared))


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=40) | st.text('012,;.-+ "eijq()#{\t\n\n', max_size=40))
def test_any_file_gives_a_constellation_or_our_error(load, content):
    try:
        points = load(content)
    except IsacError:
        return
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
