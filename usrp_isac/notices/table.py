"""The manual's table of warning codes: `python -m usrp_isac.notices.table docs/warnings.md`."""

import sys
from pathlib import Path

from usrp_isac.notices import CATALOGUE

_HEADER = "| code | level | meaning |\n|---|---|---|\n"


def with_current_table(page: str) -> str:
    """Return a Markdown page that ends in the table of codes, with the catalogue's rows in it."""
    rows = [
        f"| `{code}` | {entry.level} | {entry.meaning} |\n"
        for code, entry in sorted(CATALOGUE.items())
    ]
    return page.partition(_HEADER)[0] + _HEADER + "".join(rows)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_current_table(path.read_text(encoding="utf-8")), encoding="utf-8")
