"""Checks of UHD, the radio and its calibration. The radio only listens, so nothing is sent."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from usrp_isac.acquisition.backends import describe_emission, open_radio, open_to_listen
from usrp_isac.capture.calibration import calibration_warnings, load_calibration
from usrp_isac.capture.channel_phases import standing_doubt
from usrp_isac.capture.metadata import Fault
from usrp_isac.config import Config
from usrp_isac.doctor.findings import Finding, Setup, from_message
from usrp_isac.errors import IsacError
from usrp_isac.radio.backends import is_simulated
from usrp_isac.radio.protocol import Radio, RefusalError, Samples, radio_warnings
from usrp_isac.radio.usrp.bindings import uhd_version
from usrp_isac.radio.usrp.radio import UsrpRadio

_STREAM_S = 0.25
_LINK_REMEDY = "set MTU 9000, raise the socket buffers and the NIC's rings, and use a direct cable"


def check_radio(setup: Setup) -> Iterator[Finding]:
    """Load UHD, open and tune the radio, and compare its settings with the calibration's."""
    config = setup.config
    backend = config.backend
    settings: dict[str, Any] = {"backend": config.radio.backend}
    can_open = True
    # Beside the simulator, a missing UHD is told of for the day that a radio is attached.
    if backend.uses_uhd or backend.simulated:
        uhd = _check_uhd(needed=backend.uses_uhd)
        can_open = uhd.status != "failed"
        yield uhd

    if not can_open:
        yield Finding("device", "skipped", "it cannot be opened without UHD")
    else:
        try:
            with closing(_open(config)) as radio:
                settings |= radio.settings
                yield from _check_open_radio(radio, config)
        except IsacError as error:
            yield from_message("device", "failed", error)
    yield from _check_calibration(config, settings)


def _open(config: Config) -> Radio:
    if config.backend.remote:
        # A server holds only a client that may transmit to its limits. No burst follows.
        return open_radio(config, transmit=True)
    return open_to_listen(config)


def _check_open_radio(radio: Radio, config: Config) -> Iterator[Finding]:
    if isinstance(radio, UsrpRadio):
        yield from _describe_usrp(radio, config)
    else:
        yield Finding("device", "ok", f"the {config.radio.backend} back end opens")
    for warning in radio_warnings(radio.settings):
        yield from_message("settings", "warning", warning)
    if config.backend.needs_transmit:
        yield Finding("signal", "ok", f"--transmit would send {describe_emission(config)}")
    if not is_simulated(radio.settings):
        yield _check_stream(radio, config)


def _check_uhd(*, needed: bool) -> Finding:
    try:
        version = uhd_version()
    except IsacError as error:
        return from_message("uhd", "failed" if needed else "warning", error)
    return Finding("uhd", "ok", f"UHD {version} imports, and is safe with numpy {np.__version__}")


def _describe_usrp(radio: UsrpRadio, config: Config) -> Iterator[Finding]:
    settings = radio.settings
    yield Finding("device", "ok", f"{settings['device']}, serial {settings['serial']}")
    yield Finding(
        "rate",
        "ok",
        f"{settings['sample_rate_hz'] / 1e6:g} MS/s, from a master clock of "
        f"{settings['master_clock_hz'] / 1e6:g} MHz",
    )
    yield Finding("locks", "ok", f"locked, on the {settings['clock_source']} clock")
    for side in ("tx", "rx"):
        port, (low, high) = settings[side], radio.gain_range_db(side)
        numbers = ", ".join(map(str, port.get("channels", [port["channel"]])))
        detail = (
            f"channel{'s' * ('channels' in port)} {numbers} on {port['antenna']}, "
            f"gain {port['gain_db']:g} dB of {low:g} to {high:g}"
        )
        yield Finding(side, "ok", detail)
    if radio.has_memory:
        yield Finding("replay", "ok", "there is a Replay block to play bursts from")
    elif config.radio.streaming == "replay":
        detail = "radio.streaming is replay, but this USRP has no Replay block"
        yield Finding("replay", "failed", detail, "use auto")
    else:
        yield Finding("replay", "ok", "there is no Replay block, so the host streams each burst")


def _check_stream(radio: Radio, config: Config) -> Finding:
    """Receive for as long as a burst lasts, up to a limit, and count what arrives."""
    rate_hz, burst = (
        config.waveform.sample_rate_hz,
        config.burst_frames * config.waveform.frame_samples,
    )
    wanted, received, faults = min(burst, round(_STREAM_S * rate_hz)), 0, Counter[str]()
    try:
        with closing(radio.listen(wanted)) as events:
            for event in events:
                if isinstance(event, Samples):
                    received += len(event.pairs)
                elif isinstance(event, Fault) and event.kind != "late":
                    faults[event.kind] += 1
    except IsacError as error:
        # The server has admitted a burst of this length, so it can only lack the request itself.
        if isinstance(error, RefusalError) and error.request == "listen":
            return Finding("stream", "skipped", "the server is too old to receive without sending")
        return from_message("stream", "failed", error)
    detail = f"{received:,} of {wanted:,} samples arrived at {rate_hz / 1e6:g} MS/s"
    if not faults:
        return Finding("stream", "ok", detail)
    detail += f" ({', '.join(f'{count} × {kind}' for kind, count in faults.items())})"
    dead = "timeout" in faults or received < wanted / 2
    return Finding("stream", "failed" if dead else "warning", detail, _LINK_REMEDY)


def _check_calibration(config: Config, settings: dict[str, Any]) -> Iterator[Finding]:
    try:
        calibration = load_calibration(config.calibration) if config.calibration else None
        if calibration:
            calibration.require_suits(config.channels)
    except IsacError as error:
        yield from_message("calibration", "failed", error)
        return
    warnings = list(calibration_warnings(calibration, settings, config.waveform))
    yield from (from_message("calibration", "warning", warning) for warning in warnings)
    if calibration and not warnings:
        yield Finding("calibration", "ok", f"a delay of {calibration.delay_samples:.2f} samples")
    if doubt := standing_doubt(config.array, calibration, {"channel_phases": "random"} | settings):
        yield from_message("azimuth", "warning", doubt)
    elif config.channels > 1:
        again = calibration and calibration.fixed_path
        source = "are taken again from a fixed path in each capture" if again else "are steady"
        yield Finding("azimuth", "ok", f"the phases between the channels {source}")
