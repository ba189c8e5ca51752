"""Choosing where bursts are sent from: the radio's memory, or the host's."""

from typing import Any, TypeAlias

from usrp_isac.errors import RadioError
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.radio.usrp.bindings import one_line
from usrp_isac.radio.usrp.replay import ReplayStream, has_replay_block, stored_samples
from usrp_isac.radio.usrp.sending import HostStream

TxStream: TypeAlias = HostStream | ReplayStream


class NoReplayError(RadioError):
    """Bursts cannot be played from the radio's memory.

    UHD never disconnects a Replay block that was tried, so only a device that is opened anew can
    then stream from the host.
    """

    def __init__(self, obstacle: str) -> None:
        super().__init__(f"radio.streaming is replay, but {obstacle}")


def open_tx_stream(usrp: Any, config: RadioConfig, longest: int) -> TxStream:
    """Return the stream that `radio.streaming` asks for, for bursts of up to `longest` samples."""
    burst, obstacle = f"a burst of {4 * longest / 1e6:,.0f} MB", None
    channels = _tx_channels(usrp, config)
    if not has_replay_block(usrp):
        obstacle = "this USRP has no Replay block; use auto"
    elif len(channels) > 1:
        obstacle = "this USRP takes its bursts from the host while it receives on two; use auto"
    elif longest > config.buffer_samples:
        obstacle = f"{burst} does not fit radio.buffer_mb; raise that, or send shorter bursts"
    if config.streaming == "host" or (config.streaming == "auto" and obstacle):
        return HostStream(usrp, channels, capacity=config.buffer_samples)
    if obstacle:
        raise NoReplayError(obstacle)
    try:
        stream = ReplayStream(usrp, config.tx.channel)
    except RuntimeError as error:
        raise NoReplayError(f"UHD cannot use it ({one_line(error)}); use auto") from None
    if not stream.holds(stored_samples(longest)):
        stream.close()
        raise NoReplayError(f"{burst} does not fit the radio's memory; send shorter bursts")
    return stream


def _tx_channels(usrp: Any, config: RadioConfig) -> list[int]:
    """Return the channel that sends, and beside it any that must send zeros.

    The B210 and the E3xx, with their AD9361, refuse two receive channels beside one that transmits.
    """
    channel = config.tx.channel
    paired = len(config.rx.numbers) > 1 and usrp.get_mboard_name(0).lower().startswith(("b2", "e3"))
    return [channel, 1 - channel] if paired else [channel]
