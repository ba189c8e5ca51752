"""Numbers as people type them: `3e9`, `1_000`, `3 GHz`, `100 MS/s`."""

import math
import re
import reprlib
import unicodedata
from fractions import Fraction

from usrp_isac.errors import ConfigError

_MILLI = Fraction(1, 1000)

# What a value may be followed by, chosen by the first of these that its key ends in. Letter case is
# free, so "mhz" is megahertz and "ms" a millisecond: no radio is tuned in millihertz.
_UNITS: dict[str, dict[str, Fraction | float]] = {
    "antenna_gain_db": {"db": 1, "dbi": 1},
    "db_per_s": {"db/s": 1, "db/ms": 1000, "db/min": Fraction(1, 60)},
    "hz": {
        prefix + unit: 1000**exponent
        for exponent, prefix in enumerate(["", "k", "m", "g"])
        for unit in ("hz", "s/s", "sps", "sa/s")
    },
    "s": {"s": 1, "ms": _MILLI, "us": _MILLI**2, "μs": _MILLI**2, "ns": _MILLI**3, "min": 60},
    "m": {"m": 1, "km": 1000, "cm": 10 * _MILLI, "mm": _MILLI},
    "m2": {"m2": 1, "m^2": 1, "cm2": _MILLI / 10, "cm^2": _MILLI / 10},
    "mps": {"m/s": 1, "mps": 1, "km/h": Fraction(1000, 3600)},
    "rad": {"rad": 1, "deg": math.pi / 180, "°": math.pi / 180},
    "db": {"db": 1},
    "dbm": {"dbm": 1},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d{1,3})?)\s*(.*)", re.DOTALL)
_LONGEST = 100


def read_number(text: str, key: str) -> float | int:
    """Return the number in a text, in the unit that its key ends in."""
    name = re.sub(r"\[\d+\]", "", key)
    units = next((units for end, units in _UNITS.items() if name.endswith(f"_{end}")), {})
    plain = re.sub("[−–]", "-", text.strip().strip("“”‘’").lower()).replace("_", "")
    match = _QUANTITY.fullmatch(plain) if len(plain) <= _LONGEST else None
    # Only the unit is normalised, for µ and ²: the number 10² would become 102.
    unit = unicodedata.normalize("NFKC", match[2]) if match else ""
    if match is None or (unit and unit not in units):
        remedy = "use a number such as 15, 0.5 or 3e9"
        if "," in plain:
            remedy += ", without commas"
        elif units:
            remedy += f", alone or with a unit that fits the key ({', '.join(list(units)[:6])})"
        raise ConfigError(f"{key} is {reprlib.repr(text)}; {remedy}")
    if match[0].lstrip("+-").isdecimal():
        return int(match[0])
    try:
        # Exact until the last step, so that 4.1 GHz is the same float as 4.1e9.
        return float(Fraction(match[1]) * units.get(unit, 1))
    except OverflowError:
        return float(match[1]) * math.inf
