"""Warnings of the commands that process no frames: of codebooks, files to send, and sockets."""

from usrp_isac.notices.notice import declare


@declare("codebook.probabilities_scaled", "handled")
def probabilities_scaled(*, file: str, total: float) -> str:
    """A codebook's probabilities were rounded, and are scaled to sum to 1."""
    return f"{file}: probabilities sum to {total:.6g}, and were scaled to 1"


@declare("codebook.points_scaled", "handled")
def points_scaled(*, file: str, mean_power: float) -> str:
    """A codebook's points are scaled to unit mean power."""
    return f"{file}: points of mean power {mean_power:.6g} were scaled to 1"


@declare("codebook.not_converged", "doubt")
def not_converged(*, gap_bits: float) -> str:
    """The design of a codebook ended before it was shown to reach the greatest rate."""
    return f"the rate may be up to {gap_bits:.3f} bit under the optimum"


@declare("generate.clipped", "doubt")
def generated_clipped(*, samples: int) -> str:
    """Samples in the file to send exceeded full scale."""
    return f"{samples} samples were clipped; increase backoff_db"


@declare("view.no_updates", "doubt")
def no_updates(*, endpoint: str) -> str:
    """The viewer received no update."""
    return f"no update came from {endpoint}; check that `usrp-isac live` runs there"


@declare("view.update_rejected", "handled")
def update_rejected(*, endpoint: str, reason: str) -> str:
    """The viewer passed over a message that is not a valid update."""
    # The reason may quote the message, whose length and characters the sender chose.
    return f"{endpoint}: rejected an update: {reason!a:.300}"


@declare("file.not_utf8", "doubt")
def not_utf8(*, file: str, line: int, word: str) -> str:
    """A text file is not UTF-8, so its encoding was guessed."""
    return (
        f"{file}: is not UTF-8, so line {line} was read as Windows-1252, giving {word!r:.60}; "
        "if that is wrong, save the file as UTF-8"
    )


@declare("serve.request_refused", "handled")
def request_refused(*, reason: str) -> str:
    """The server refused a client's request, and told the client why."""
    # The reason may quote the request, whose length and characters the client chose.
    return f"refused a request: {reason!a:.300}"


@declare("serve.unknown_key", "handled")
def unknown_key() -> str:
    """A client was refused, because the server does not have its key."""
    return "refused a client whose key is not on the list"
