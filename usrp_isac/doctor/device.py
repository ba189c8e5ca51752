"""Checks of UHD, the radio and its calibration. No burst is made, so nothing is sent."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from usrp_isac.capture.calibration import calibration_warnings, load_calibration
from usrp_isac.config import Config
from usrp_isac.doctor.findings import Finding, Setup, from_message
from usrp_isac.errors import IsacError
from usrp_isac.radio.usrp import tuning
from usrp_isac.radio.usrp.bindings import explained, load_uhd
from usrp_isac.receiver import describe_emission, open_radio


def check_radio(setup: Setup) -> Iterator[Finding]:
    """Load UHD, open and tune the radio, and compare its settings with the calibration's."""
    config = setup.config
    settings: dict[str, Any] = {}
    backend = config.radio.backend
    uhd = _check_uhd(needed=backend == "usrp")
    if backend != "remote":
        yield uhd

    try:
        if uhd.status == "failed":
            yield Finding("device", "skipped", "it cannot be opened without UHD")
        elif backend == "usrp":
            settings, findings = _examine_usrp(config)
            yield from findings
        else:
            # A server opens a real radio only for a client that may transmit. No burst follows.
            with closing(open_radio(config, transmit=True)) as radio:
                settings = radio.settings
            yield Finding("device", "ok", f"the {backend} back end opens")
    except IsacError as error:
        yield from_message("device", "failed", error)
    yield from _check_calibration(config, {"backend": backend} | settings)


def _check_uhd(*, needed: bool) -> Finding:
    try:
        load_uhd()
    except IsacError as error:
        return from_message("uhd", "failed" if needed else "warning", error)
    return Finding("uhd", "ok", f"imports, and is safe with numpy {np.__version__}")


def _examine_usrp(config: Config) -> tuple[dict[str, Any], list[Finding]]:
    usrp = tuning.open_device(config.radio)
    settings = tuning.tune(usrp, config.radio, config.waveform)
    findings = [
        Finding("device", "ok", f"{settings['device']}, serial {settings['serial']}"),
        Finding(
            "rate",
            "ok",
            f"{settings['sample_rate_hz'] / 1e6:g} MS/s, from a master clock of "
            f"{settings['master_clock_hz'] / 1e6:g} MHz",
        ),
        Finding("locks", "ok", f"locked, on the {settings['clock_source']} clock"),
    ]
    for side in ("tx", "rx"):
        port = settings[side]
        with explained("the USRP stopped answering", "check its cable and its power"):
            low, high = tuning.Chain(usrp, side, getattr(config.radio, side)).span("gain")
        detail = (
            f"channel {port['channel']} on {port['antenna']}, "
            f"gain {port['gain_db']:g} dB of {low:g} to {high:g}"
        )
        findings.append(Finding(side, "ok", detail))
    findings += [from_message("settings", "warning", warning) for warning in settings["warnings"]]
    findings.append(Finding("signal", "ok", f"--transmit would send {describe_emission(config)}"))
    return settings, findings


def _check_calibration(config: Config, settings: dict[str, Any]) -> Iterator[Finding]:
    try:
        calibration = load_calibration(config.calibration) if config.calibration else None
    except IsacError as error:
        yield from_message("calibration", "failed", error)
        return
    warnings = list(calibration_warnings(calibration, settings, config.waveform))
    yield from (from_message("calibration", "warning", warning) for warning in warnings)
    if calibration and not warnings:
        yield Finding("calibration", "ok", f"a delay of {calibration.delay_samples:.2f} samples")
