"""The stages that prepare frames for the filter, and the one statement of their order.

To add a stage, write a class that follows `Stage`, and give it a line in `stages`. Then `process`,
`track` and `live` all use it.
"""

from usrp_isac.processor.stages.background import Background, EmptySite
from usrp_isac.processor.stages.fft_window import FftWindow
from usrp_isac.processor.stages.leak import Leak
from usrp_isac.processor.stages.stage import Stage
from usrp_isac.processor.stages.static_clutter import PhaseCheck, StaticClutter
from usrp_isac.processor.stages.tones import Tones
from usrp_isac.settings import Settings


def stages(settings: Settings, background: EmptySite | None) -> list[Stage]:
    """Return the stages that the settings ask for, in the order in which frames pass them."""
    # Static clutter includes all that a background holds.
    background = None if settings.clutter == "static" else background
    dwell_window = settings.window if settings.coherent else None

    order = first_stages(settings)
    if background:
        # Align the background before the leak is cancelled, while both still contain it.
        order += [Background(background, dwell_window)]
    if settings.cancel_leak_m:
        # Search for tones again, since a wandering leak hid the weaker ones.
        order += [Leak(settings.cancel_leak_m), *_tones(settings)]
    if settings.clutter == "static":
        order += [StaticClutter(dwell_window)]
    elif not background and (settings.coherent or settings.spectrogram_range_m is not None):
        # `Background` and `StaticClutter` check the phase themselves.
        order += [PhaseCheck()]
    return order


def first_stages(settings: Settings) -> list[Stage]:
    """Return the stages that leave every echo in the frames, which `link` uses too."""
    if settings.margin_samples is not None:
        return [FftWindow(settings.margin_samples), *_tones(settings)]
    # A tone can hide the noise that a margin removes, and that noise can hide a weaker tone.
    return [*_tones(settings), FftWindow(), *_tones(settings)]


def _tones(settings: Settings) -> list[Stage]:
    return [] if settings.keep_interference else [Tones()]
