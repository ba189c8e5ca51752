"""`usrp-isac serve`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, running
from usrp_isac.cli.warnings import show_warnings
from usrp_isac.notices import radios
from usrp_isac.notices.wording import counted


@click.command("serve")
@options.config
@options.bind("tcp://127.0.0.1:5600")
@options.server_keys
@options.transmit
@options.as_json
def command(config: str, bind: str, keys: Path | None, transmit: bool, as_json: bool) -> None:
    """Lend this host's radio to a remote back end, until Ctrl-C.

    CONFIG is a YAML file or a preset's name. No client may exceed its band, TX gain or power.
    """
    from usrp_isac import load_config
    from usrp_isac.acquisition.serve import lend_radio

    own = load_config(config)
    with (
        lend_radio(own, bind, keys=keys, transmit=transmit) as server,
        running.stop_signal() as stop,
        running.timed_log(),
    ):
        click.echo(f"Serving the {own.radio.backend} radio on {server.endpoint}", err=True)
        if own.backend.emits and not transmit:
            show_warnings([radios.clients_only_listen()])
        server.run(stop)
    document = {
        "format": "usrp-isac.serve-summary/1",
        "endpoint": server.endpoint,
        "clients": server.clients,
        "refusals": server.refusals,
    }
    text = (
        f"Served {counted(server.clients, 'client')}; refused {counted(server.refusals, 'request')}"
    )
    console.show(document, text, as_json=as_json)
