"""`usrp-isac live`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from usrp_isac.cli import console, options, processing, running
from usrp_isac.notices import Notice, warning_fields


@click.command("live")
@options.config
@options.bind(options.LIVE_ENDPOINT)
@options.server_keys
@click.option("--view", is_flag=True, help="Also open the viewer; closing it ends both.")
@click.option("--record", type=options.PATH, metavar="CAPTURE", help="Also keep a new capture.")
@click.option("--codebook", metavar="NAME|FILE", help="As for capture; 64qam-uniform by default.")
@click.option("--loop", is_flag=True, help="Replay a capture over and over.")
@click.option("--average", default=1, show_default=True, metavar="N", help="Frames in an update.")
@click.option(
    "--rate",
    "rate_hz",
    default=15.0,
    show_default=True,
    metavar="HZ",
    help="The most updates a second.",
)
@processing.map_options
@click.option(
    "--max-velocity",
    "max_velocity_mps",
    type=float,
    metavar="V",
    help="End the map at ±V m/s, not at ±16 cells.",
)
@options.duration
@options.transmit
@options.as_json
def command(
    bind: str, keys: Path | None, view: bool, duration_s: float | None, as_json: bool, **how: Any
) -> None:
    """Publish a running map for `view`, until Ctrl-C.

    CONFIG is a YAML file, a preset's name, or a capture to replay. The map ends at 100 range cells
    unless --max-range is given.
    """
    running.suit_small_jobs()
    from usrp_isac.live.engine import run_live
    from usrp_isac.live.options import prepare_live
    from usrp_isac.live.pubsub import publish, publishing
    from usrp_isac.live.update import update_warnings
    from usrp_isac.live.viewer_process import own_viewer
    from usrp_isac.wire.sockets import bound_endpoint

    source, plan = prepare_live(how.pop("config"), **how)
    latest: dict[str, Notice] = {}

    def send(update: Sequence[bytes]) -> None:
        publish(sockets, update)
        # Their figures change from update to update, so the summary keeps one of each code.
        latest.update({notice.code: notice for notice in update_warnings(update)})

    with ExitStack() as stack:
        sockets = [stack.enter_context(publishing(bind, keys))]
        endpoint = bound_endpoint(sockets[0])
        if view:
            from usrp_isac.live.viewer import require_display

            require_display()
        stop = stack.enter_context(running.stop_signal(duration_s))
        stack.enter_context(running.timed_log())
        if view:
            sockets.append(stack.enter_context(own_viewer(stop)))
        click.echo(f"Publishing on {endpoint}", err=True)
        updates, counts = run_live(source, plan, send, stop)
    record = how["record"] if counts.observations else None
    document = {
        "format": "usrp-isac.live-summary/1",
        "endpoint": endpoint,
        "updates": updates,
        **asdict(counts),
        "capture": record and str(record),
        **warning_fields(latest.values()),
    }
    text = f"{counts}" + (f"\nRecorded {record}" if record else "")
    console.show(document, text, as_json=as_json, warnings=latest.values())
