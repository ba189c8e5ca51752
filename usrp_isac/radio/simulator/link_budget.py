"""The radar equation: from a scene given physically to the powers that the receiver sees."""

import math
from dataclasses import dataclass

from usrp_isac.ofdm.waveform import SPEED_OF_LIGHT_MPS, Waveform
from usrp_isac.radio.simulator.multipath import band_power
from usrp_isac.radio.simulator.scene import Hardware, Scene, Target
from usrp_isac.support.arrays import from_db, to_db

_PAPER_SNR_DB = 4.0
# k·T at the standard 290 K.
_THERMAL_DBM_PER_HZ = 10 * math.log10(1.380649e-23 * 290 * 1e3)


@dataclass(frozen=True)
class BudgetRow:
    """One line of a link budget."""

    label: str
    value: float
    unit: str


def path_snrs(scene: Scene, *, carrier_hz: float, bandwidth_hz: float) -> list[float]:
    """Return each of `scene.paths`' power over the noise in a bandwidth. Their sum is SNR_in."""
    levels_db = [
        _bounce_db(scene, index, carrier_hz, bandwidth_hz)
        + (_received_dbm(path, scene.hardware, carrier_hz) if scene.hardware else path.gain_db)
        for index, path in enumerate(scene.paths)
    ]
    if scene.hardware is None:
        total = sum(map(from_db, levels_db))
        return [from_db(_stated_snr_db(scene) + level_db) / total for level_db in levels_db]
    noise_dbm = _noise_dbm(scene.hardware, bandwidth_hz)
    return [from_db(level_dbm - noise_dbm) for level_dbm in levels_db]


def snr_in_db(scene: Scene, waveform: Waveform) -> float:
    """Return a scene's SNR_in, as it is stated or as the radar equation gives it."""
    if scene.hardware is None:
        return _stated_snr_db(scene)
    snrs = path_snrs(scene, carrier_hz=waveform.carrier_hz, bandwidth_hz=_used_hz(waveform))
    return float(to_db(sum(snrs)))


def link_budget(scene: Scene, waveform: Waveform) -> list[BudgetRow]:
    """Return a physical scene's budget, from transmit power to SNR_in; none for another scene."""
    hardware, carrier_hz = scene.hardware, waveform.carrier_hz
    if hardware is None:
        return []
    used, bandwidth_hz = int(waveform.used.sum()), _used_hz(waveform)
    rows = [
        BudgetRow("transmit power", hardware.tx_power_dbm, "dBm"),
        BudgetRow("antenna gains", hardware.tx_antenna_gain_db + hardware.rx_antenna_gain_db, "dB"),
        BudgetRow("losses", hardware.loss_db, "dB"),
    ]
    kinds = ["target"] * len(scene.targets) + ["clutter"] * len(scene.clutter)
    for index, (kind, path) in enumerate(zip([*kinds, "leak"], scene.paths, strict=False)):
        name = "leak from TX to RX" if kind == "leak" else f"{kind} at {path.range_m:g} m"
        bounce_db = _bounce_db(scene, index, carrier_hz, bandwidth_hz)
        if kind != "leak":
            rows.append(BudgetRow(f"{name}: RCS", float(to_db(_rcs_m2(path, carrier_hz))), "dBsm"))
            if scene.ground is not None:
                rows.append(BudgetRow(f"{name}: ground bounce", bounce_db, "dB"))
        received_dbm = _received_dbm(path, hardware, carrier_hz) + bounce_db
        rows.append(BudgetRow(f"{name}: received", received_dbm, "dBm"))
    return [
        *rows,
        BudgetRow(
            f"noise in {bandwidth_hz / 1e6:.4g} MHz", _noise_dbm(hardware, bandwidth_hz), "dBm"
        ),
        BudgetRow("SNR_in", snr_in_db(scene, waveform), "dB"),
        BudgetRow("processing gain of a frame", float(to_db(used * waveform.symbols)), "dB"),
    ]


def _stated_snr_db(scene: Scene) -> float:
    return _PAPER_SNR_DB if scene.snr_db is None else scene.snr_db


def _used_hz(waveform: Waveform) -> float:
    return float(waveform.used.sum()) * waveform.subcarrier_spacing_hz


def _bounce_db(scene: Scene, index: int, carrier_hz: float, bandwidth_hz: float) -> float:
    """Return what the ground adds to a path's power: from a null to +12 dB."""
    if scene.is_leak(index):
        return 0.0
    rays = scene.rays(index)
    return float(to_db(band_power(rays, carrier_hz=carrier_hz, bandwidth_hz=bandwidth_hz)))


def _rcs_m2(target: Target, carrier_hz: float) -> float:
    """A triangular trihedral of inner edge a has σ = 4π·a⁴ / 3λ² along its axis."""
    if target.corner_edge_m is None:
        return target.rcs_m2 or 0.0
    return 4 * math.pi * target.corner_edge_m**4 / (3 * (SPEED_OF_LIGHT_MPS / carrier_hz) ** 2)


def _received_dbm(path: Target, hardware: Hardware, carrier_hz: float) -> float:
    """P·G_t·G_r·λ²·σ / ((4π)³·R⁴·L) for an echo; the leak passes by the antennas' gain."""
    if path.range_m == 0:
        return hardware.tx_power_dbm + path.gain_db
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    spreading = wavelength_m**2 * _rcs_m2(path, carrier_hz) / ((4 * math.pi) ** 3 * path.range_m**4)
    gains_db = hardware.tx_antenna_gain_db + hardware.rx_antenna_gain_db - hardware.loss_db
    return hardware.tx_power_dbm + gains_db + path.gain_db + 10 * math.log10(spreading)


def _noise_dbm(hardware: Hardware, bandwidth_hz: float) -> float:
    return _THERMAL_DBM_PER_HZ + float(to_db(bandwidth_hz)) + hardware.noise_figure_db
