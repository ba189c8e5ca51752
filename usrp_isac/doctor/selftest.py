"""A test of the whole chain on a cable, held to theory, for a lab to send to the developers."""

import dataclasses
import platform
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from usrp_isac import __version__
from usrp_isac.acquisition.backends import require_transmit
from usrp_isac.calibration.calibrate import calibrate_radio
from usrp_isac.capture.calibration import Calibration
from usrp_isac.capture.reader import open_capture
from usrp_isac.config import Config
from usrp_isac.doctor.diagnosis import Diagnosis, diagnose
from usrp_isac.doctor.findings import Finding, from_message
from usrp_isac.errors import IsacError
from usrp_isac.experiments.experiment import run_experiment
from usrp_isac.notices import as_notice
from usrp_isac.processor.result import Result
from usrp_isac.radio.usrp.bindings import uhd_version
from usrp_isac.settings import Settings
from usrp_isac.support import schema
from usrp_isac.support.arrays import evenly_spaced
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.selftest/1"
_DELAY_SAMPLES, _RESPONSE_DB, _RANGE_CELLS, _THEORY_DB = 0.1, 1.0, 0.1, 1.0
_SEND_IT = "send the report to the developers"
_RESPONSE_POINTS = 17


def self_test(config: Config, *, transmit: bool, progress: Progress = silent) -> dict[str, Any]:
    """Return the report of a radio whose TX is joined to its RX through an attenuator.

    It runs `doctor`, calibrates, reopens the radio and calibrates again, and runs the experiment.
    A step that fails ends the test, and is reported like any other finding.
    """
    # A site's processing would cancel the cable as its leak.
    config = dataclasses.replace(config, calibration=None, processing=Settings(target_range_m=0))
    require_transmit(config, transmit, each="of four captures")
    findings: list[Finding] = []
    measured: dict[str, Any] = {}
    with tempfile.TemporaryDirectory(prefix="usrp-isac-") as scratch:
        # The test makes its own calibration.
        findings += [f for f in diagnose(config, scratch).findings if f.name != "calibration"]
        if Diagnosis(tuple(findings)).ok:
            try:
                for finding in _steps(config, Path(scratch), measured, transmit, progress):
                    findings.append(finding)
            except IsacError as error:
                findings.append(from_message("measurement", "failed", error))
    described = schema.dump(config)
    described["radio"] |= {"keys": None, "endpoint": None}
    return Diagnosis(tuple(findings)).to_dict() | {
        "format": FORMAT,
        "versions": _versions(),
        "config": {
            key: described[key] for key in ("waveform", "radio", "observations", "backoff_db")
        },
        **measured,
    }


def _steps(
    config: Config, folder: Path, measured: dict[str, Any], transmit: bool, progress: Progress
) -> Iterator[Finding]:
    """Yield the findings, and put the numbers behind them into `measured`."""
    calibrations, measured["calibrations"] = [], []
    for name in ("first.json", "second.json"):
        found = calibrate_radio(
            config, folder / name, range_m=0, transmit=transmit, progress=progress
        )
        calibrations.append(found)
        measured["radio"] = found.settings
        measured["calibrations"].append(_brief(found))
        detail = f"a delay of {found.delay_samples:.3f} samples, at an SNR of {found.snr_db} dB"
        yield Finding("calibration", "ok", detail)
    yield from _repeatability(*calibrations)

    calibrated = dataclasses.replace(config, calibration=str(folder / "first.json"))
    experiment = run_experiment(calibrated, folder, transmit=transmit, progress=progress)
    measured["groups"] = {}
    for group, result in experiment.groups.items():
        capture = open_capture(folder / "captures" / group)
        faults = [fault.kind for fault in capture.metadata.faults]
        measured["groups"][group] = {
            "observations": result.observations,
            "snr_in_db": round(result.snr_in_db, 2),
            "faults": {kind: faults.count(kind) for kind in set(faults)},
        }
        yield from _against_theory(group, result, len(capture), config.observations)
        yield from (
            Finding(group, "warning", warning, code=as_notice(warning).code)
            for warning in result.warnings
        )
    for name in experiment.groups["pcs"].filters:
        uniform, shaped = (result.filters[name] for result in experiment.groups.values())
        gain_db = shaped.dynamic_range_db - uniform.dynamic_range_db
        theory_db = shaped.theory_dynamic_range_db - uniform.theory_dynamic_range_db
        detail = f"{name.upper()} gains {gain_db:.2f} dB, and {theory_db:.2f} dB in theory"
        yield _held("shaping", gain_db - theory_db, _THEORY_DB, detail, _SEND_IT)


def _repeatability(first: Calibration, second: Calibration) -> Iterator[Finding]:
    moved = second.delay_samples - first.delay_samples
    yield _held(
        "reopening",
        moved,
        _DELAY_SAMPLES,
        f"the delay moved by {moved:+.3f} samples",
        f"a calibration does not outlast an opening of this radio, so {_SEND_IT}",
    )
    changed_db = float(np.sqrt(np.mean(np.subtract(second.gain_db, first.gain_db) ** 2)))
    detail = f"the band's response changed by {changed_db:.2f} dB rms"
    yield _held("reopening", changed_db, _RESPONSE_DB, detail, "tighten the connectors")


def _against_theory(group: str, result: Result, arrived: int, sent: int) -> Iterator[Finding]:
    detail = f"{arrived} of {sent} frames, at {result.snr_in_db:.1f} dB SNR_in"
    yield _held(group, sent - arrived, 0, detail, "follow doctor's remedies")
    range_m = max((each.peak.range_m for each in result.filters.values()), key=abs)
    tolerance_m = _RANGE_CELLS * result.waveform.range_cell_m
    yield _held(group, range_m, tolerance_m, f"the cable lies at {range_m:+.3f} m", _SEND_IT)
    for name, each in result.filters.items():
        found_db, theory_db = each.dynamic_range_db, each.theory_dynamic_range_db
        yield _held(
            group,
            found_db - theory_db,
            _THEORY_DB,
            f"{name.upper()} has {found_db:.2f} dB of dynamic range, and {theory_db:.2f} in theory",
            f"lower the TX gain or add attenuation, and if it stays, {_SEND_IT}",
        )


def _held(name: str, error: float, tolerance: float, detail: str, remedy: str) -> Finding:
    good = abs(error) <= tolerance
    return Finding(name, "ok", detail) if good else Finding(name, "failed", detail, remedy)


def _brief(calibration: Calibration) -> dict[str, Any]:
    kept = evenly_spaced(len(calibration.gain_db), _RESPONSE_POINTS)
    return {"delay_samples": calibration.delay_samples, "snr_db": calibration.snr_db} | {
        key: np.take(getattr(calibration, key), kept).round(2).tolist()
        for key in ("offsets_hz", "gain_db", "phase_rad")
    }


def _versions() -> dict[str, str | None]:
    versions = {
        "usrp-isac": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "system": platform.platform(),
        "uhd": None,
    }
    with suppress(IsacError):
        versions["uhd"] = uhd_version()
    return versions
