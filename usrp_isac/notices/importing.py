"""Warnings of another tool's recording, and of how it matches what was sent.

A `recording.` code is about one file by itself, and an `import.` code about the two together.
"""

from usrp_isac.notices.captures import RELATIVE
from usrp_isac.notices.notice import declare
from usrp_isac.notices.wording import counted


@declare("recording.cut_short", "handled")
def cut_short(*, file: str) -> str:
    """The file holds fewer samples than its header or metadata says; those present are used."""
    return f"{file} ends early, as if cut short"


@declare("recording.partial_sample", "handled")
def partial_sample(*, file: str) -> str:
    """A raw file ends within a sample; its whole samples are used."""
    return f"{file} ends within a sample, as if cut short"


@declare("recording.other_carrier", "doubt")
def other_carrier(*, file: str, stated_hz: float, configured_hz: float) -> str:
    """The file states another carrier than the configuration, by which velocities are scaled."""
    return (
        f"{file} states a carrier of {stated_hz / 1e6:.8g} MHz, but velocities follow the "
        f"configuration's {configured_hz / 1e6:.8g} MHz; check carrier_hz"
    )


@declare("recording.gaps", "handled")
def gaps(*, file: str, count: int, first_sample: int) -> str:
    """The recording marks samples as lost, and the frames that these gaps cut are left out."""
    return (
        f"{file} has {counted(count, 'gap')}, the first at sample {first_sample}; "
        "frames that a gap cuts are left out"
    )


@declare("recording.inexact_gaps", "doubt")
def inexact_gaps(*, file: str) -> str:
    """A gap's length is not known to the sample, so range and phase do not carry across it."""
    return (
        f"{file} does not say to the sample how long its gaps are, so after each the strongest "
        "path is taken to be at the range it had before; do not process it coherently"
    )


@declare("recording.dc_offset", "doubt")
def dc_offset(*, file: str, share: float) -> str:
    """The recording has a DC offset on a used subcarrier, which processing cannot subtract."""
    return (
        f"{share:.0%} of the power in {file} is a DC offset, and too few symbols are known for "
        "`process` to subtract it; subtract the mean, or null subcarrier 0"
    )


@declare("recording.spike", "doubt")
def spike(*, file: str, sample: int) -> str:
    """One sample is far stronger than all near it, and raises the floor of its frame."""
    return (
        f"sample {sample} of {file} is far above all near it, which spoils its frame; "
        "if the file is damaged, set that sample to zero"
    )


@declare("recording.weak_channel", "doubt")
def weak_channel(*, channel: int, strongest_channel: int, difference_db: float) -> str:
    """One of an array's channels is much weaker than another, as with a loose antenna."""
    return (
        f"channel {channel} is {difference_db:.0f} dB weaker than channel {strongest_channel}; "
        "check its antenna, and trust no azimuth"
    )


@declare("import.relative_ranges", "handled")
def relative_ranges(*, sample: int) -> str:
    """No start was given, so the strongest path was put at zero range."""
    # Released readers know such a capture by these first words.
    return (
        f"{RELATIVE}, which begins at sample {sample} of the recording; "
        "import with --start for true ranges"
    )


@declare("import.uncalibrated_channels", "doubt")
def uncalibrated_channels() -> str:
    """An imported array has no calibration, so its azimuths rest on the channels being matched."""
    return (
        "an import's channels are taken to be matched in delay and phase; if the radio's are not, "
        "correct the samples first, or every azimuth is off"
    )


@declare("import.real_only", "doubt")
def real_only() -> str:
    """In both the sent and the received file, I or Q never changes."""
    return "both files hold real-only samples; check that they have not lost Q"


@declare("import.prefix_mismatch", "doubt")
def prefix_mismatch(*, file: str) -> str:
    """The sent samples have no cyclic prefix where the configured waveform has one."""
    return (
        f"in {file} the prefix is not a copy of the symbol's end; check fft_size and cyclic_prefix"
    )


@declare("import.out_of_band", "doubt")
def out_of_band(*, file: str, share: float) -> str:
    """The sent samples have power on subcarriers that the configured waveform does not use."""
    return (
        f"{share:.0%} of the power in {file} lies outside the configured subcarriers; "
        "check subcarriers and first_subcarrier"
    )


@declare("import.partial_match", "doubt")
def partial_match(*, rx: str, tx: str, share: float, start: int | None) -> str:
    """The recording holds an OFDM signal of which only a small part is what was sent."""
    advice = "check that they belong together"
    if start is not None:
        advice += ", and --start"
    return (
        f"{rx} does not match {tx} but for about {share:.0%} of its signal, such as pilots or a "
        f"preamble; {advice}"
    )


@declare("import.no_echo", "doubt")
def no_echo(*, rx: str, tx: str) -> str:
    """No path shows at the given start, and the frames were imported unconfirmed."""
    return (
        f"no echo of {tx} was found in {rx}: it is very weak, or the files do not match; "
        "check them and --start"
    )


@declare("import.parts_left_out", "handled")
def parts_left_out(*, file: str, parts: int) -> str:
    """Some parts between the recording's gaps do not show the sent signal, and are left out."""
    return (
        f"the sent signal was not found in {parts} of the parts between the gaps of {file}, "
        "which are left out"
    )


@declare("import.path_lost", "doubt")
def path_lost(*, file: str, lost: int, frames: int, first_sample: int, left_out: int) -> str:
    """The strongest path vanishes or jumps, as after an overflow that the file does not mark."""
    finding = (
        f"the strongest path is missing from {lost} of {frames} frames, "
        f"first at sample {first_sample} of {file}"
    )
    if left_out:
        finding += f", and {left_out} are left out"
    return (
        f"{finding}; if samples were lost in an overflow, "
        "import the parts on either side separately"
    )


@declare("import.unused_repeats", "handled")
def unused_repeats(*, file: str) -> str:
    """The recording holds the sent file more than once, and only one pass is used."""
    return f"{file} was sent more than once; --repeat uses them all"


_TWO_CLOCKS = (
    "which is taken for its velocity; if the sender and the receiver have separate clocks, "
    "import with --remove-offset"
)


@declare("import.carrier_offset", "doubt")
def carrier_offset(*, offset_hz: float, offset_ppm: float) -> str:
    """The strongest path's frequency shift is more likely two radios' carriers than Doppler."""
    return (
        f"the strongest path has a carrier offset of {offset_hz / 1e3:+.3g} kHz "
        f"({offset_ppm:+.2g} ppm), {_TWO_CLOCKS}"
    )


@declare("import.clock_offset", "doubt")
def clock_offset(*, offset_ppm: float) -> str:
    """The strongest path's drift in delay is more likely two radios' sample clocks than motion."""
    return f"the strongest path drifts by {offset_ppm:+.3g} ppm, {_TWO_CLOCKS}"


@declare("import.clocks_not_followed", "doubt")
def clocks_not_followed() -> str:
    """The strongest path is too weak to follow two radios' clocks by, so their drift remains."""
    return (
        "the strongest path is too weak to follow from frame to frame, so only a constant "
        "carrier offset is removed; do not trust --coherent or --clutter static"
    )
