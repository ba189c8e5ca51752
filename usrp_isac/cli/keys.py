"""`usrp-isac keys`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options


@click.command("keys")
@click.option(
    "-o", "--output", type=options.PATH, required=True, metavar="DIR", help="For the keys' folders."
)
@click.option(
    "--client",
    "clients",
    multiple=True,
    default=("client",),
    metavar="NAME",
    help="A client to allow; may be repeated. One called client by default.",
)
@options.as_json
def command(output: Path, clients: tuple[str, ...], as_json: bool) -> None:
    """Make the keys that any address but loopback needs.

    Run it again with the same DIR to add a client.
    """
    from usrp_isac.wire.keys import make_keys

    folders = {name: str(path) for name, path in make_keys(output, clients).items()}
    server = folders.pop("server")
    lines = [f"{server}: keep it on the radio's host, for --keys of serve and live"]
    lines += [
        f"{folder}: move it to that client, for radio.keys and --keys of view"
        for folder in folders.values()
    ]
    document = {"format": "usrp-isac.keys/1", "server": server, "clients": folders}
    console.show(document, "\n".join(lines), as_json=as_json)
