"""The catalogue of warnings. Each has a code, a level and its wording, and nothing else words one.

A module for each subject declares its warnings as functions from the values to the sentence. The
rest of the package calls those functions, and tells warnings apart by their codes alone.
"""

from usrp_isac.notices import (
    calibrating,
    captures,
    commands,
    dwells,
    experiments,
    importing,
    link,
    processing,
    radios,
)
from usrp_isac.notices.notice import (
    CATALOGUE,
    UNCODED,
    Notice,
    as_notice,
    doubts,
    warning_fields,
    with_codes,
)

__all__ = [
    "CATALOGUE",
    "UNCODED",
    "Notice",
    "as_notice",
    "calibrating",
    "captures",
    "commands",
    "doubts",
    "dwells",
    "experiments",
    "importing",
    "link",
    "processing",
    "radios",
    "warning_fields",
    "with_codes",
]
