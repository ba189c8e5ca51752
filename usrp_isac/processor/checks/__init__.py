"""The one list of checks for signs that a map, though it looks plausible, may be wrong.

A check reads a `Cpi`, and yields a notice for what it finds. `process`, `track` and `live` run all
of them. Those in `target.py` find nothing in a tracker's dwell, which has no target. Those that
read the chain's `estimates` describe the dwell that it was fitted to, which had the same floor.
"""

from collections.abc import Callable, Iterable, Iterator

from usrp_isac.notices import Notice
from usrp_isac.processor.checks import array, echo, floor, gaps, interference, target
from usrp_isac.processor.cpi import Cpi

CHECKS: tuple[Callable[[Cpi], Iterable[Notice]], ...] = (
    echo.phase_jumps,
    echo.unused_background,
    echo.missing_echo,
    echo.beyond_prefix,
    echo.range_migration,
    gaps.uncertain_velocity,
    target.nothing_left,
    target.unsteady_peak,
    target.missing_target,
    target.leak_as_target,
    floor.aliased_leak,
    floor.leak_phase_noise,
    target.too_near_the_leak,
    target.on_sidelobes,
    target.missing_reference,
    floor.no_noise,
    floor.above_theory,
    echo.ambiguities,
    echo.unmeasurable_snr,
    interference.subtracted_tones,
    floor.iq_image,
    floor.intersymbol_interference,
    interference.left_out_frames,
    interference.lasting_interference,
    array.withheld_azimuth,
    array.grating_lobes,
    array.long_array,
    array.no_plane_wave,
)


def notices_of(cpi: Cpi) -> Iterator[Notice]:
    """Yield what the stages have to say of their fits, and then what each check finds."""
    yield from cpi.correction.notices
    for check in CHECKS:
        yield from check(cpi)
