"""Warnings of a radio: of its settings, and of what it sent or heard."""

from collections.abc import Mapping, Sequence

from usrp_isac.notices.notice import declare


@declare("config.empty", "doubt")
def empty_config(*, path: str) -> str:
    """The configuration file is empty, so the simulator runs where a real radio may be meant."""
    return f"{path}: is empty, so all defaults apply, the simulated radio included"


@declare("radio.gain_clipped", "doubt")
def gain_clipped(*, side: str, asked_db: float, found_db: float) -> str:
    """The radio set another gain than the configuration asks for."""
    return (
        f"radio.{side}.gain_db is {asked_db:g}, but the USRP set {found_db:g} dB; "
        "use a gain within its range"
    )


@declare("radio.narrow_filter", "doubt")
def narrow_filter(*, side: str, filter_hz: float, signal_hz: float) -> str:
    """The radio's analogue filter is narrower than the signal, which widens every peak."""
    return (
        f"the {side.upper()} filter passes {filter_hz / 1e6:.4g} MHz of the signal's "
        f"{signal_hz / 1e6:.4g} MHz, which widens every peak; use fewer subcarriers"
    )


@declare("radio.carriers_differ", "doubt")
def carriers_differ(*, offset_hz: float) -> str:
    """The transmitter and the receiver are tuned apart, which reads as a velocity."""
    return (
        f"TX is tuned {offset_hz:+.1f} Hz from RX, which reads as a velocity; "
        "use a carrier that both reach exactly"
    )


@declare("radio.shared_connector", "doubt")
def shared_connector(*, antenna: str) -> str:
    """The transmitter and the receiver are on one connector, so no echo is received."""
    return (
        f"TX and RX are both on connector {antenna}, which cannot receive while it sends; "
        "choose another radio.rx.antenna"
    )


@declare("listen.stream_faults", "doubt")
def faults_while_listening(*, faults: Mapping[str, int], received: int, wanted: int) -> str:
    """The received stream had faults, so a signal may have been missed."""
    listed = ", ".join(f"{count} × {kind}" for kind, count in faults.items())
    return (
        f"the stream had faults ({listed}), and {received:,} of {wanted:,} samples arrived; "
        "listen for a time that fits radio.buffer_mb, or run `usrp-isac doctor`"
    )


@declare("listen.clipped", "doubt")
def clipped_while_listening(*, samples: int) -> str:
    """Received samples were clipped, so the spectrum shows signals that are not there."""
    return (
        f"{samples} received samples were clipped, which makes signals that are not there; "
        "lower the receiver's gain"
    )


@declare("send.simulated", "handled")
def nothing_emitted() -> str:
    """The frames went to the simulator, so nothing was emitted."""
    return "the radio is the simulator, so nothing was emitted"


@declare("send.stream_faults", "doubt")
def faults_while_sending(*, kinds: Sequence[str]) -> str:
    """The sent stream had faults, so the signal has gaps or steps in its timing."""
    return (
        f"the stream had faults ({', '.join(kinds)}), so the signal has gaps or steps in its "
        "timing; run `usrp-isac doctor`, or send for so short a time that it fits the radio's "
        "memory"
    )


@declare("send.clipped", "doubt")
def clipped_while_sending(*, samples: int) -> str:
    """Transmitted samples were clipped, which distorts the signal."""
    return f"{samples} transmitted samples were clipped; increase backoff_db"


@declare("serve.listen_only", "handled")
def clients_only_listen() -> str:
    """The server of a real radio was started without `--transmit`, so it will send nothing."""
    return "without --transmit, clients can only listen"


@declare("live.recording_ended", "doubt")
def recording_ended(*, disk_is_full: bool) -> str:
    """The recording of `live` has no more room, so it lacks all later bursts."""
    if disk_is_full:
        return "the recording has ended, since its disk is full; make room, and start another"
    return "the recording has ended, since one capture holds no more; start another"
