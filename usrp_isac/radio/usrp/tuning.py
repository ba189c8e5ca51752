"""Tuning a USRP. UHD clips a setting without raising, so each one is read back."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from usrp_isac.errors import RadioError, require
from usrp_isac.notices import Notice, radios, warning_fields
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radio.settings import Port, RadioConfig
from usrp_isac.radio.usrp.bindings import explained, load_uhd

LOCK_WAIT_S = 2.0
_TUNING_LEAD_S = 0.1
# Gain comes in steps of up to 1 dB, so rounding moves it by at most half of that.
_GAIN_ROUNDING_DB = 0.5
# An offset of 1 Hz reads as 5 cm/s at a carrier of 3 GHz.
_CARRIER_TOLERANCE_HZ = 1.0
_SIDES = ("tx", "rx")


def tune(usrp: Any, config: RadioConfig, waveform: Waveform) -> dict[str, Any]:
    """Apply the configuration without sending anything, and return what the device reports."""
    uhd = load_uhd()
    with explained("the USRP refused a setting", "check the configuration's radio section"):
        for kind, wanted in (("clock", config.clock_source), ("time", config.time_source)):
            if wanted is not None:
                offered = getattr(usrp, f"get_{kind}_sources")(0)
                getattr(usrp, f"set_{kind}_source")(_choose(f"{kind}_source", wanted, offered), 0)
        every = chains(usrp, config, *_SIDES)
        # The two directions may share a clock or an LO, so neither is read before both are set.
        for chain in every:
            chain.set("rate", waveform.sample_rate_hz)
        # A new bandwidth in either direction puts an N310 back on 2.5 GHz at its lowest gain, while
        # UHD goes on reporting what was set. So both come before any frequency.
        for chain in every:
            chain.set_bandwidth(waveform)
        for chain in every:
            chain.set("freq", uhd.types.TuneRequest(waveform.carrier_hz))
            chain.set_gain_and_antenna()
        if len(config.rx.numbers) > 1:
            _tune_together(usrp, every[1:], waveform.carrier_hz)
        tx, rx, *others = (chain.read_back(waveform) for chain in every)
        await_locks(usrp, config)
        identity = usrp.get_usrp_rx_info(rx["channel"])
        settings = {
            "backend": "usrp",
            "device": identity.get("mboard_id", ""),
            "serial": identity.get("mboard_serial", ""),
            "carrier_hz": rx["carrier_hz"],
            "sample_rate_hz": rx["sample_rate_hz"],
            "master_clock_hz": usrp.get_master_clock_rate(0),
            "clock_source": usrp.get_clock_source(0),
            "time_source": usrp.get_time_source(0),
            "tx": tx,
            "rx": rx,
        }
        if others:
            settings["channel_phases"] = "random"
            settings["rx"] = rx | {"channels": list(config.rx.numbers)}
    with explained("the USRP's time cannot be set", "check radio.time_source and the PPS cable"):
        if settings["time_source"] in ("internal", "none"):
            usrp.set_time_now(uhd.types.TimeSpec(0.0))
        else:
            usrp.set_time_unknown_pps(uhd.types.TimeSpec(0.0))
    found = (_surprises({"tx": tx, "rx": each}, config, waveform) for each in (rx, *others))
    return settings | warning_fields(dict.fromkeys(itertools.chain(*found)))


def chains(usrp: Any, config: RadioConfig, *sides: str) -> list["Chain"]:
    """Return every channel of `tx`, `rx` or both."""
    ports = {side: getattr(config, side) for side in sides}
    return [Chain(usrp, side, port, n) for side, port in ports.items() for n in port.numbers]


def _tune_together(usrp: Any, receivers: list["Chain"], carrier_hz: float) -> None:
    """Tune at one instant, which makes the phases between UBX or SBX boards repeatable."""
    types = load_uhd().types
    usrp.set_command_time(usrp.get_time_now() + types.TimeSpec(_TUNING_LEAD_S))
    for chain in receivers:
        chain.set("freq", types.TuneRequest(carrier_hz))
    usrp.clear_command_time()
    # Commands wait behind a timed one, and the clock is about to be set back.
    time.sleep(1.1 * _TUNING_LEAD_S)


def await_locks(usrp: Any, config: RadioConfig) -> None:
    """Wait for the reference and both LOs to lock."""
    deadline = time.monotonic() + LOCK_WAIT_S
    while names := unlocked(usrp, config):
        if time.monotonic() > deadline:
            raise RadioError(
                f"the USRP did not lock its {' and '.join(names)} within {LOCK_WAIT_S:g} s; "
                "check the carrier, radio.clock_source and the 10 MHz reference"
            )
        time.sleep(0.02)


def unlocked(usrp: Any, config: RadioConfig) -> list[str]:
    """Return the oscillators that report no lock; not every device has these sensors."""
    sensors: dict[str, Callable[[], Any]] = {}
    if usrp.get_clock_source(0) != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(0):
        sensors["reference clock"] = partial(usrp.get_mboard_sensor, "ref_locked", 0)
    for chain in chains(usrp, config, *_SIDES):
        if "lo_locked" in chain.get("sensor_names"):
            sensors[f"{chain.name} LO"] = partial(chain.get, "sensor", "lo_locked")
    return [name for name, read in sensors.items() if not read().to_bool()]


class Chain:
    """One direction of one channel, behind UHD's pairs of `tx` and `rx` methods."""

    def __init__(self, usrp: Any, side: str, port: Port, channel: int) -> None:
        self._usrp, self._side, self._port, self._channel = usrp, side, port, channel
        self.name = side.upper() + (f" channel {channel}" if len(port.numbers) > 1 else "")
        key = "channels has" if port.channels else "channel is"
        last = getattr(usrp, f"get_{side}_num_channels")() - 1
        require(
            channel <= last,
            f"radio.{side}.{key} {channel}, which this USRP lacks; use 0 to {last}",
        )

    def get(self, name: str, *arguments: str) -> Any:
        """Return what `get_tx_NAME` or `get_rx_NAME` gives for this channel."""
        return getattr(self._usrp, f"get_{self._side}_{name}")(*arguments, self._channel)

    def set(self, name: str, value: Any) -> None:
        """Call `set_tx_NAME` or `set_rx_NAME` for this channel."""
        getattr(self._usrp, f"set_{self._side}_{name}")(value, self._channel)

    def span(self, name: str) -> list[float]:
        """Return the lowest and the highest value of a setting."""
        values = self.get(f"{name}_range")
        return [values.start(), values.stop()]

    def set_bandwidth(self, waveform: Waveform) -> None:
        """Set the analogue filter, unless it is fixed, or wide enough and no width is asked for."""
        narrowest, widest = self.span("bandwidth")
        wanted_hz = self._port.bandwidth_hz
        if narrowest < widest and (wanted_hz or not _passes(self.get("bandwidth"), waveform)):
            self.set("bandwidth", self._possible(wanted_hz or waveform.sample_rate_hz))

    def _possible(self, bandwidth_hz: float) -> float:
        """Clip a bandwidth to the device's range, since several report whatever they were given."""
        narrowest, widest = self.span("bandwidth")
        # An E3xx reports what its chip reached, which may exceed the range that UHD gives for it.
        if narrowest < widest and self._usrp.get_mboard_name(0).lower().startswith("e3"):
            return bandwidth_hz
        return min(max(bandwidth_hz, narrowest), widest) if widest else bandwidth_hz

    def set_gain_and_antenna(self) -> None:
        """Set the gain, and the antenna if one is named."""
        port = self._port
        self.set("gain", port.gain_db)
        if port.antenna is not None:
            offered = self.get("antennas")
            self.set("antenna", _choose(f"{self._side}.antenna", port.antenna, offered))

    def read_back(self, waveform: Waveform) -> dict[str, Any]:
        """Return the settings, refusing a rate or a carrier other than the waveform's."""
        side, rate, carrier = self.name, self.get("rate"), self.get("freq")
        if not math.isclose(rate, waveform.sample_rate_hz, rel_tol=1e-7):
            raise RadioError(
                f"waveform.sample_rate_hz is {waveform.sample_rate_hz / 1e6:.9g} MS/s, but {side} "
                f"runs at {rate / 1e6:.9g} MS/s, which would rescale every range; use that rate, "
                "or give radio.args a master_clock_rate that is a whole multiple of yours"
            )
        if not math.isclose(carrier, waveform.carrier_hz, rel_tol=1e-6):
            low, high = self.span("freq")
            raise RadioError(
                f"waveform.carrier_hz is {waveform.carrier_hz / 1e9:.9g} GHz, but {side} tuned to "
                f"{carrier / 1e9:.9g} GHz; use {low / 1e9:.4g} to {high / 1e9:.4g} GHz"
            )
        return {
            "channel": self._channel,
            "front_end": self.get("subdev_name"),
            "antenna": self.get("antenna"),
            "carrier_hz": carrier,
            "sample_rate_hz": rate,
            "gain_db": self.get("gain"),
            "bandwidth_hz": self._possible(self.get("bandwidth")),
        }


def _signal_width_hz(waveform: Waveform) -> float:
    """Return the width that a filter around the carrier needs."""
    return float(2 * abs(waveform.band).max() * waveform.subcarrier_spacing_hz)


def _passes(bandwidth_hz: float, waveform: Waveform) -> bool:
    return bandwidth_hz >= 0.999 * _signal_width_hz(waveform)


def _choose(key: str, wanted: str, offered: list[str]) -> str:
    names = {name.lower(): name for name in offered}
    name = wanted.strip().lower()
    require(name in names, f"radio.{key} is {wanted!r}; this USRP offers {', '.join(offered)}")
    return names[name]


def _surprises(
    settings: dict[str, Any], config: RadioConfig, waveform: Waveform
) -> Iterator[Notice]:
    """Yield what does not stop a measurement, but is unlikely to be what the user meant."""
    for side in _SIDES:
        asked_db = getattr(config, side).gain_db
        found_db = settings[side]["gain_db"]
        if abs(found_db - asked_db) > _GAIN_ROUNDING_DB:
            yield radios.gain_clipped(side=side, asked_db=asked_db, found_db=found_db)
        filter_hz = settings[side]["bandwidth_hz"]
        if not _passes(filter_hz, waveform):
            signal_hz = _signal_width_hz(waveform)
            yield radios.narrow_filter(side=side, filter_hz=filter_hz, signal_hz=signal_hz)
    tx = settings["tx"]
    rx = settings["rx"]
    offset_hz = tx["carrier_hz"] - rx["carrier_hz"]
    if abs(offset_hz) > _CARRIER_TOLERANCE_HZ:
        yield radios.carriers_differ(offset_hz=offset_hz)
    if (tx["channel"], tx["antenna"]) == (rx["channel"], rx["antenna"]):
        yield radios.shared_connector(antenna=tx["antenna"])
