"""`usrp-isac figures`."""

from pathlib import Path

import click

from usrp_isac.cli import console, options, shaping_options


@click.command("figures")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    default="figures",
    show_default=True,
    metavar="DIR",
    help="For each figure's PNG, PDF and CSV.",
)
@shaping_options.trials
@shaping_options.seed
@options.as_json
def command(output: Path, trials: int, seed: int, as_json: bool) -> None:
    """Reproduce every simulated figure of the paper."""
    from usrp_isac.experiments.figures import paper_figures
    from usrp_isac.report.paper import save_figures

    # A folder that cannot be made should fail now, and not after the simulations.
    output.mkdir(parents=True, exist_ok=True)
    with console.progress_bars() as progress:
        figures = paper_figures(trials=trials, seed=seed, progress=progress)
        written = save_figures(figures, output, progress=progress)
    document = {"format": "usrp-isac.figures/1", "files": list(map(str, written))}
    console.show(document, console.list_files(output, written), as_json=as_json)
