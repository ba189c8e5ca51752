"""The optional C kernel, which speeds up what numpy also does. This module is its interface.

It takes plain arrays, and holds no filter, window or calibration: those come to it as tables.
"""

from usrp_isac.kernel.block import Block
from usrp_isac.kernel.coding import add_interval, bit_odds, can_code, decide, match, propagate
from usrp_isac.kernel.correlation import correlate, project
from usrp_isac.kernel.dwell import Dwell
from usrp_isac.kernel.maps import Transform
from usrp_isac.kernel.modem import can_demodulate, demodulate, dft, dft2, take
from usrp_isac.kernel.noise import standard_normal
from usrp_isac.kernel.plan import LANES, can_plan
from usrp_isac.kernel.rows import InFile, Rows

__all__ = [
    "LANES",
    "Block",
    "Dwell",
    "InFile",
    "Rows",
    "Transform",
    "add_interval",
    "bit_odds",
    "can_code",
    "can_demodulate",
    "can_plan",
    "correlate",
    "decide",
    "demodulate",
    "dft",
    "dft2",
    "match",
    "project",
    "propagate",
    "standard_normal",
    "take",
]
