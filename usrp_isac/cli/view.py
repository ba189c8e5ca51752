"""`usrp-isac view`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, running
from usrp_isac.notices import commands, warning_fields
from usrp_isac.notices.wording import counted


@click.command("view")
@click.argument("endpoint", default=options.LIVE_ENDPOINT, required=False)
@click.option(
    "--keys",
    type=options.PATH,
    metavar="DIR",
    help="A client's folder from `usrp-isac keys`; any address but loopback needs it.",
)
@click.option(
    "--snapshots", type=options.PATH, metavar="DIR", help="Save pictures there, and open no window."
)
@click.option(
    "--every",
    "every_s",
    default=1.0,
    show_default=True,
    metavar="S",
    help="Seconds between snapshots.",
)
@options.duration
@options.as_json
def command(
    endpoint: str,
    keys: Path | None,
    snapshots: Path | None,
    every_s: float,
    duration_s: float | None,
    as_json: bool,
) -> None:
    """Watch what `live` publishes, until the window is closed or Ctrl-C.

    ENDPOINT is where `live` listens; tcp://127.0.0.1:5601 by default.
    """
    running.suit_small_jobs()
    from usrp_isac.live.pubsub import subscribing
    from usrp_isac.live.viewer import require_display, save_snapshots, show_window

    with subscribing(endpoint, keys) as subscriber:
        if snapshots is None:
            require_display()
        with running.stop_signal(duration_s) as stop:
            if snapshots is None:
                viewing, saved = show_window(subscriber, stop), 0
            else:
                viewing, saved = save_snapshots(subscriber, stop, snapshots, every_s=every_s)
    warnings = [] if viewing.refreshes else [commands.no_updates(endpoint=endpoint)]
    document = {
        "format": "usrp-isac.view-summary/1",
        "updates": viewing.refreshes,
        "updates_per_s": round(viewing.rate_hz, 2),
        "rejected": subscriber.rejected,
        "snapshots": saved,
        **warning_fields(warnings),
    }
    text = f"Showed {counted(viewing.refreshes, 'update')}, {viewing.rate_hz:.1f} a second"
    if snapshots:
        text += f"; saved {counted(saved, 'snapshot')} in {snapshots}"
    console.show(document, text, as_json=as_json, warnings=warnings)
