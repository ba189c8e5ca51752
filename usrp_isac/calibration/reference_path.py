"""Which echo of a calibration is the path of known range.

The radio's delay is unknown, so no echo's range can be read, and the strongest is often the leak
from TX to RX. But the leak lies near zero range: a reflector at R is the echo that follows it by R,
or by a few metres less. Only a cable, or a reflector with no leak in sight, goes by its strength.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from usrp_isac.errors import ConfigError, require
from usrp_isac.notices import Notice, calibrating

logger = logging.getLogger(__name__)

# The leak's taps lie within this range. A stated range within it is a cable's.
LEAK_REACH_M = 4.0
# Its strongest tap mostly lies within this one.
_USUAL_LEAK_M = 2.0
# By how much a peak may seem to lie before its true range: in metres, and in cells.
_ERROR_M, _ERROR_CELLS = 0.75, 0.5
# Nearer to a path than this, another cannot be told from the radio's own response.
GATE_CELLS = 2.5
_RIVAL_DB = 6
_DOMINANT_DB = 30
_FAINT_DB = 50
_USE_A_CABLE = "or calibrate on a cable"


@dataclass(frozen=True)
class Echo:
    """An arrival.

    Attributes:
        range_m: Its range, with the radio's delay.
        level_db: Its power over the noise.
        paths: How many paths were fitted to it.
        is_point: Whether its phase is linear over the band, unlike that of a leak of several taps.
    """

    range_m: float
    level_db: float
    paths: int = 1
    is_point: bool = True


@dataclass(frozen=True)
class Choice:
    """The path of known range, the leak if that was seen, and any doubts about the choice."""

    path: Echo
    leak: Echo | None = None
    doubts: tuple[Notice, ...] = ()


def choose_reference(echoes: Sequence[Echo], range_m: float, *, cell_m: float) -> Choice:
    """Return which of the echoes, in order of range, lies at `range_m`; refuse if that is open."""
    strongest = _strongest(echoes)
    if range_m <= LEAK_REACH_M:
        return _by_strength(echoes, range_m, cell_m)
    apart_m, error_m = max(LEAK_REACH_M, GATE_CELLS * cell_m), max(_ERROR_M, _ERROR_CELLS * cell_m)
    if range_m < apart_m + LEAK_REACH_M:
        require(
            strongest.paths == 1 and not _around(echoes, strongest, range_m + error_m),
            f"at {range_m:g} m a reflector cannot be told from the leak from TX to RX; stand it "
            f"{apart_m + LEAK_REACH_M:.0f} m away or more, {_USE_A_CABLE}",
        )

    def following(leak: Echo) -> list[Echo]:
        nearest_m = max(range_m - LEAK_REACH_M, apart_m)
        return [e for e in echoes if nearest_m <= e.range_m - leak.range_m <= range_m + error_m]

    # The radio's own crosstalk may come before the leak, and then has no reflector behind it.
    pairs = [
        (leak, behind)
        for leak in echoes
        if leak.range_m <= strongest.range_m
        and all(tap.level_db < leak.level_db for tap in _around(echoes, leak, LEAK_REACH_M))
        and (behind := following(leak))
        and (leak.level_db > strongest.level_db - _FAINT_DB or strongest in behind)
    ]
    lead_m = _lead_m(echoes, cell_m)
    # An echo about as far before the strongest as the leak should be shows a range a little off.
    if not pairs or (pairs[0][0] == strongest and lead_m and abs(lead_m - range_m) <= LEAK_REACH_M):
        return _by_strength(echoes, range_m, cell_m)
    leak, behind = pairs[0]
    path = _strongest(behind)

    def usual(echo: Echo) -> bool:
        return echo.range_m - leak.range_m > range_m - _USUAL_LEAK_M

    rivals = [
        *(echo for echo in behind if echo.level_db > path.level_db - _RIVAL_DB),
        *(echo for echo in behind if usual(echo) and not usual(path)),
        *(e for e in _around(echoes, path, GATE_CELLS * cell_m) if e.level_db > path.level_db),
        *(
            _strongest(its_own)
            for other, its_own in pairs[1:]
            if other.range_m <= path.range_m
            and other.level_db > leak.level_db + (_DOMINANT_DB if other == path else 0)
        ),
    ]
    if rival := next((echo for echo in rivals if echo != path), None):
        raise _open_choice(path, rival, range_m)

    # A lone point that comes first may as well be the reflector, before a wall at twice its range.
    if (
        leak == strongest
        and leak.range_m > range_m - error_m
        and leak.is_point
        and leak.level_db < path.level_db + _DOMINANT_DB
        and not _around(echoes, leak, LEAK_REACH_M)
    ):
        if not usual(path):
            raise _open_choice(leak, path, range_m)
        doubt = calibrating.reflector_uncertain(
            range_m=range_m,
            weaker_db=leak.level_db - path.level_db,
            behind_m=path.range_m - leak.range_m,
        )
        return Choice(path, leak, (doubt,))
    return Choice(path, leak)


def _by_strength(echoes: Sequence[Echo], range_m: float, cell_m: float) -> Choice:
    """Take the strongest echo, where no leak and reflector lie the stated range apart."""
    path = _strongest(echoes)
    doubts = []
    others = [echo for echo in echoes if echo != path]
    if lead_m := _lead_m(echoes, cell_m):
        found = calibrating.range_mismatch(range_m=range_m, behind_m=lead_m)
        require(range_m <= LEAK_REACH_M or abs(lead_m - range_m) <= LEAK_REACH_M, found)
        doubts.append(found)
    elif range_m > cell_m / 2:
        doubts += _without_leak(path, others, range_m)
    doubts += [
        calibrating.rival_path(
            offset_m=echo.range_m - path.range_m, weaker_db=path.level_db - echo.level_db
        )
        for echo in others
        if echo.level_db > path.level_db - _RIVAL_DB
        and abs(echo.range_m - path.range_m) > GATE_CELLS * cell_m
    ]
    return Choice(path, doubts=tuple(doubts))


def _without_leak(path: Echo, others: Sequence[Echo], range_m: float) -> Iterator[Notice]:
    """Doubt a path that comes first, as the leak does when its reflector is missing or too near."""
    doubt = calibrating.no_leak(range_m=range_m)
    near = _around(others, path, min(LEAK_REACH_M, range_m + _ERROR_M))
    far = [echo for echo in others if echo not in near]
    least_db = path.level_db - _DOMINANT_DB
    # No reflector outshines both the leak and all of a site by so much.
    require(range_m <= LEAK_REACH_M or not far or _strongest(far).level_db > least_db, doubt)
    if not path.is_point or any(echo.level_db > least_db for echo in near):
        yield doubt
    elif range_m > LEAK_REACH_M:
        # A long cable looks just so, and its captures need not all repeat this.
        logger.warning("%s", doubt)


def _open_choice(one: Echo, other: Echo, range_m: float) -> ConfigError:
    return ConfigError(
        f"either of two echoes, {abs(one.range_m - other.range_m):.1f} m apart, may be the "
        f"reflector at {range_m:g} m; move it a few metres, clear of other objects, {_USE_A_CABLE}"
    )


def _lead_m(echoes: Sequence[Echo], cell_m: float) -> float | None:
    """Return how far the strongest echo lies behind the strongest clear one before it, if any."""
    last, apart_m = _strongest(echoes), max(LEAK_REACH_M, GATE_CELLS * cell_m)
    earlier = [
        echo
        for echo in echoes
        if last.range_m - echo.range_m > apart_m and echo.level_db > last.level_db - _DOMINANT_DB
    ]
    return last.range_m - _strongest(earlier).range_m if earlier else None


def _around(echoes: Sequence[Echo], centre: Echo, reach_m: float) -> list[Echo]:
    return [e for e in echoes if e != centre and abs(e.range_m - centre.range_m) <= reach_m]


def _strongest(echoes: Sequence[Echo]) -> Echo:
    return max(echoes, key=lambda echo: echo.level_db)
