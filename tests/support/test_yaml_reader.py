import pytest

from usrp_isac import IsacError
from usrp_isac.support import schema


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "field.yaml").write_text(text, encoding="utf-8")
        return schema.read_yaml(tmp_path / "field.yaml")

    return read


def doubling(template):
    return "a0: &a0 {x: 1}\n" + "".join(template.format(n=n + 1, m=n) for n in range(25))


def test_numbers_and_dates_stay_text(read):
    assert read("[064, 1:30, 3e9, 2026-13-45, =, true, ~]") == [
        *("064", "1:30", "3e9", "2026-13-45", "=", True, None)
    ]


def test_anchors_and_merges_work(read):
    document = read("tx: &port {channel: 1, gain_db: 2}\nrx: {<<: *port, gain_db: 3}")
    assert document["rx"] == {"channel": "1", "gain_db": "3"}


def test_no_break_spaces_from_a_web_page_are_spaces(read):
    assert read("radio:\n\xa0 args:\xa0a\xa0b") == {"radio": {"args": "a\xa0b"}}


def test_a_tab_that_does_not_indent_is_a_space(read):
    assert read("seed:\t7\t# lucky\n\t\n\t# remark\n") == {"seed": "7"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2: the key a is given twice"),
        ("a:\n\tb: 1", "line 2: .* indent with spaces"),
        ("a: 1\n---\na: 2", "expected a single document"),
        ("a: !!python/object/apply:os.getcwd []", "not plain data"),
        ("a: !!binary AAAA", "not plain data"),
        ("[a]: 1", "a key is a list"),
        ("a: &a [*a]", "holds itself"),
        ("[" * 5000, "nested more than 32 deep"),
        ("- &a " + "[" * 20 + "]" * 20 + "\n- " + "[" * 20 + "*a" + "]" * 20, "nested more"),
        (doubling("a{n}: &a{n} [*a{m}, *a{m}]\n"), "over 100,000 values"),
        (doubling("a{n}: &a{n} {{<<: [*a{m}, *a{m}]}}\n"), "over 100,000 values"),
        ("#" * 2**20 + "\n", "over the limit of 1 MiB"),
        ('a: "\\UFFFFFFFF"', "YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_small_plain_data_is_refused(read, text, message):
    with pytest.raises(IsacError, match=f"field.yaml: .*{message}"):
        read(text)
