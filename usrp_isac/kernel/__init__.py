"""The optional C kernel, which speeds up what numpy also does. This module is its interface.

It takes plain arrays, and holds no filter, window or calibration: those come to it as tables.
"""

from usrp_isac.kernel.coding import add_interval, bit_odds, can_code, match, propagate
from usrp_isac.kernel.maps import MapSummer
from usrp_isac.kernel.modem import can_demodulate, demodulate
from usrp_isac.kernel.plan import can_plan

__all__ = [
    "MapSummer",
    "add_interval",
    "bit_odds",
    "can_code",
    "can_demodulate",
    "can_plan",
    "demodulate",
    "match",
    "propagate",
]
