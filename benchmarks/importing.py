"""How long `import` takes to find, check and copy 640 default frames.

Run it as `python -m benchmarks.importing`. It needs 2 GB in the temporary folder.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from usrp_isac import Waveform, load_codebook, modulate, open_capture
from usrp_isac.capture.samples import quantise
from usrp_isac.support.arrays import from_db

_FRAMES, _LEAD, _SNR_DB, _SCALE = 640, 5000, 4, 0.1


def _write(folder: Path) -> None:
    """Write the sent samples as floats, and one path of them in noise as 16-bit integers."""
    waveform, rng = Waveform(), np.random.default_rng(0)
    points = load_codebook("64qam-uniform").points.astype(np.complex64) * _SCALE
    deviation = np.float32(_SCALE * (from_db(-_SNR_DB) / 2) ** 0.5)
    with (folder / "tx.cf32").open("wb") as tx, (folder / "rx.ci16").open("wb") as rx:
        for frame in range(_FRAMES):
            samples = modulate(rng.choice(points, waveform.grid_shape), waveform)
            samples.tofile(tx)
            samples = np.pad(samples, (0 if frame else _LEAD, 0))
            noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
            quantise(samples + deviation * noise).tofile(rx)


def main() -> None:
    """Print the whole command's time and memory, without `--start`."""
    print(f"{f'import, {_FRAMES} frames':24}{'seconds':>9}{'of CPU':>9}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder))
        for flags in ([], ["--remove-offset"]):
            with tempfile.TemporaryDirectory() as output:
                files = ["--tx", "tx.cf32", "--rx", "rx.ci16", "--config", "loopback", "-o", output]
                command = [sys.executable, "-m", "usrp_isac", "import", *files, *flags]
                start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                wall_s, after = (
                    time.perf_counter() - start,
                    resource.getrusage(resource.RUSAGE_CHILDREN),
                )
                capture = open_capture(output)
                if (len(capture), capture.metadata.bursts[0].start) != (_FRAMES, _LEAD):
                    sys.exit(f"the frames were misplaced: {capture.metadata.bursts}")
            cpu_s = sum(after[:2]) - sum(before[:2])
            print(
                f"{' '.join(flags) or 'plain':24}{wall_s:9.1f}{cpu_s:9.1f}"
                f"{after.ru_maxrss / 1e3:9.0f}"
            )


if __name__ == "__main__":
    main()
