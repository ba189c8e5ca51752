from dataclasses import dataclass, field
from typing import Any, Literal

import pytest

from usrp_isac import Config, IsacError
from usrp_isac.support import schema


@dataclass(frozen=True)
class Inner:
    level_db: float = 0.0


@dataclass(frozen=True)
class Settings:
    carrier_hz: float = 0.0
    delay_s: float = 0.0
    power_dbm: float = 0.0
    tx_antenna_gain_db: float = 0.0
    angle_rad: float = 0.0
    rcs_m2: float | None = None
    ranges_m: tuple[float, ...] = ()
    pair: tuple[str, int] = ("", 0)
    rate_hz: Literal["auto"] | float = "auto"
    constellation: Literal["64qam", "TX/RX"] = "64qam"
    bits: Literal[8, 16] = 16
    enabled: bool = False
    inner: Inner | None = None
    notes: dict[str, Any] = field(default_factory=dict)


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("carrier_hz", "4.1 GHz", 4.1e9),
        ("carrier_hz", "“30.72\N{NO-BREAK SPACE}MS/s”", 30.72e6),
        ("carrier_hz", "1E8", 1e8),
        ("delay_s", "2.5 \N{MICRO SIGN}s", 2.5e-6),
        ("delay_s", "50ms", 0.05),
        ("power_dbm", "−10 dBm", -10),
        ("tx_antenna_gain_db", "12 dBi", 12),
        ("angle_rad", "180°", pytest.approx(3.14159265)),
        ("rcs_m2", "3 m²", 3),
        ("ranges_m", ["1 km", "5"], (1000, 5)),
        ("pair", ["a", "1e3"], ("a", 1000)),
        ("rate_hz", "AUTO", "auto"),
        ("rate_hz", "1 kHz", 1000),
        ("constellation", "64-QAM", "64qam"),
        ("constellation", "tx/rx", "TX/RX"),
        ("bits", "8", 8),
        ("enabled", "Yes", True),
        ("inner", {"Level_dB": "-30 dB"}, Inner(-30)),
        ("inner", None, None),
    ],
)
def test_a_value_is_read_as_it_was_meant(key, typed, meant):
    assert getattr(schema.parse(Settings, {key: typed}, "file"), key) == meant


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        ("carrier_hz", "10²", "carrier_hz is '10²'"),
        ("carrier_hz", "2,4 GHz", "without commas"),
        ("carrier_hz", "1e308 GHz", "carrier_hz is inf"),
        ("carrier_hz", None, "carrier_hz has no value"),
        ("power_dbm", "1 dB", "fits the key (dbm)"),
        ("bits", "-8", "bits is '-8'"),
        ("enabled", "perhaps", "enabled is 'perhaps'"),
        ("notes", {"a": [float("nan")]}, "notes.a.0 is nan"),
        ("pair", ["\ud800", 1], "pair[0] is"),
        ("level_db", 1, "did you mean inner.level_db?"),
    ],
)
def test_a_mistake_names_its_key(key, typed, message):
    with pytest.raises(IsacError) as caught:
        schema.parse(Settings, {key: typed}, "file")
    assert message in str(caught.value)


def test_a_misspelt_needed_key_is_named_where_others_are_passed_over():
    @dataclass
    class Document:
        probabilities: tuple[float, ...]

    assert schema.parse(Document, {"probabilities": [1], "new": 1}, "f", skip_unknown=True)
    with pytest.raises(IsacError, match="probabilites; did you mean probabilities"):
        schema.parse(Document, {"probabilites": [1]}, "f", skip_unknown=True)


def test_keys_that_differ_only_in_case_are_duplicates():
    with pytest.raises(IsacError, match="seed is given twice"):
        schema.parse(Config, {"seed": 1, "Seed": 2}, "file")
