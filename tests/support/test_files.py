from pathlib import Path

import pytest

from usrp_isac import IsacError
from usrp_isac.support import files


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_is_read_without_remark(caplog, encoding, line_end):
    text = "name: Łódź\nseed: 1\n"
    assert files.decode(text.replace("\n", line_end).encode(encoding), "file") == text
    assert not caplog.text


@pytest.mark.parametrize(
    ("remark", "encoding"),
    [("café", "cp1252"), ("Ťažký", "cp1250"), ("частота", "cp1251"), ("周波数、表", "cp932")],
)
def test_a_code_page_is_harmless_in_a_remark_and_doubted_in_a_name(caplog, remark, encoding):
    assert files.decode(f"seed: 1 # {remark}".encode(encoding), "file").startswith("seed: 1 #")
    assert not caplog.text
    files.decode(f'{{\n"name": "a #1 {remark}"}}'.encode(encoding), "file")
    assert "line 2 was read as Windows-1252" in caplog.text


@pytest.mark.parametrize("data", [b"\x93NUMPY\1\0", "seed".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(IsacError, match="is not text"):
        files.decode(data, "file")


@pytest.mark.parametrize("depth", [32, 100_000])
def test_deep_json_is_refused(depth):
    with pytest.raises(IsacError, match="nested more than 32 deep"):
        files.parse_json('{"a":' + "[" * depth + "]" * depth + "}", "file")


def test_a_shipped_name_is_found_in_any_spelling():
    shipped = {"64qam-uniform": Path("found")}
    assert files.locate("64-QAM_Uniform", shipped, "codebook") == Path("found")
    with pytest.raises(IsacError, match="did you mean 64qam-uniform"):
        files.locate("64qam-unifrom", shipped, "codebook")
