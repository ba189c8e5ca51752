"""Draw the figure of docs/payload.md: `python -m benchmarks.payload_tradeoff FILE.png`."""

import tempfile
from pathlib import Path

import click
import numpy as np
from matplotlib.lines import Line2D

import usrp_isac as isac
from usrp_isac.report.figures import figure_file
from usrp_isac.shaping.summary import codebook_metrics

_LINKS_DB, _ECHO_DB, _FRAMES = (12, 20, 30), 4, 8
_RUNGS = ("uniform", "wf-t50", "wf-t25", "wf-t10", "sensing")
_LADDERS = {
    "16-QAM": ([f"16qam-{rung}" for rung in _RUNGS], "#E69F00"),
    "64-QAM": ([f"64qam-{rung}" for rung in _RUNGS], "#56B4E9"),
    "256-QAM": ([f"256qam-{rung}" for rung in _RUNGS], "#CC79A7"),
    "64geo-sensing": (["64geo-sensing"], "#000000"),
}


@click.command()
@click.argument("output", type=click.Path(path_type=Path))
def main(output: Path) -> None:
    """Simulate each codebook's delivered bits and dynamic range, and draw them beside theory."""
    with figure_file(output, size=(10, 4)) as figure:
        panels = figure.subplots(1, len(_LINKS_DB), sharex=True, sharey=True)
        for ax, link_db in zip(panels, _LINKS_DB, strict=True):
            for names, colour in _LADDERS.values():
                measured, theory = np.transpose(
                    [_point(name, link_db) for name in names], (1, 2, 0)
                )
                ax.plot(*theory, "o--", color=colour, markerfacecolor="w", markersize=4)
                ax.plot(*measured, "o-", color=colour, markersize=4)
            ax.set_title(f"Link at {link_db} dB")
            ax.locator_params(axis="x", nbins=5)
        panels[1].set_xlabel(f"Dynamic range (dB) under WF, at an SNR_in of {_ECHO_DB} dB")
        panels[0].set_ylabel("Bits on each element")
        handles = [
            Line2D([], [], color=colour, label=name) for name, (_, colour) in _LADDERS.items()
        ]
        handles += [
            Line2D([], [], color="0.4", marker="o", label="delivered, simulated"),
            Line2D(
                [], [], color="0.4", marker="o", ls="--", mfc="w", label="achievable, in theory"
            ),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _point(name: str, link_db: float) -> list[tuple[float, float]]:
    """Return the dynamic range and the bits: as simulated, and in theory."""
    waveform, codebook = isac.Waveform(), isac.load_codebook(name)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(np.random.default_rng(0).bytes(100_000))
        payload = isac.Payload(Path(folder, "file"), link_db)

        def captured(kind: str, snr_db: float) -> isac.Capture:
            scene = isac.Scene(
                snr_db=snr_db, targets=(isac.Target(range_m=10 * waveform.range_cell_m),)
            )
            config = isac.Config(observations=_FRAMES, scene=scene)
            return isac.record_capture(
                config, Path(folder, kind), codebook=codebook, payload=payload
            )

        sensed = isac.process_capture(captured("echo", _ECHO_DB)).filters["wf"]
        delivery = isac.decode_recording(captured("link", link_db).path, None)
    theory = codebook_metrics(codebook, waveform, snr_db=_ECHO_DB, comm_snr_db=link_db)
    bits = delivery.delivered_bits / (_FRAMES * theory["elements"])
    print(f"{name:16}{link_db:3} dB {bits:6.3f} of {theory['air_bits']:.3f} bit")
    return [
        (sensed.dynamic_range_db, bits),
        (theory["filters"]["wf"]["dynamic_range_db"], theory["air_bits"]),
    ]


if __name__ == "__main__":
    main()
