"""What a decoder delivered, as plain text."""

from usrp_isac.notices.wording import counted
from usrp_isac.payload.delivery import Delivery

_LISTED = 20


def delivery_text(delivery: Delivery) -> str:
    """Return where the file is, and the figures of the link."""
    state = "whole" if delivery.whole else "damaged"
    lines = [
        f"{delivery.file or 'nothing kept'}: {delivery.payload_bytes:,} bytes, {state}; "
        f"{delivery.blocks - delivery.failed_blocks} of {delivery.blocks} blocks, "
        f"from {counted(delivery.frames, 'frame')}",
        f"SNR {delivery.snr_db:.1f} dB, "
        f"carrier offset {delivery.carrier_offset_hz / 1e3:+.3f} kHz, "
        f"clock offset {delivery.clock_offset_ppm:+.2f} ppm",
    ]
    if delivery.capture:
        lines.append(f"The capture for sensing is {delivery.capture}")
    return "\n".join(lines)


def damage_text(delivery: Delivery) -> str:
    """Return what a damaged file lacks, and what to do about it."""
    if not delivery.failed_blocks:
        return "the file fails its CRC, as if it changed while it was sent; send it again"
    ranges = [f"{start}-{stop - 1}" for start, stop in delivery.missing_bytes]
    if len(ranges) > _LISTED:
        ranges[_LISTED:] = [f"and {len(ranges) - _LISTED} more ranges, which --json lists"]
    kept = f", and are zeros in {delivery.file}" if delivery.file else ""
    missing = f" Bytes {', '.join(ranges)} are missing{kept}." if ranges else ""
    sent_bits = delivery.frames * delivery.payload_bits_per_frame
    advice = (
        "Frames are missing from the recording; record the whole transmission"
        if delivery.delivered_bits == sent_bits
        else f"The SNR was {delivery.snr_db:.1f} dB; if the recording has no gap, send again with "
        "a lower --link-snr-db"
    )
    return f"{delivery.failed_blocks} of {delivery.blocks} blocks failed.{missing} {advice}"
