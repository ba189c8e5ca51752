"""The reciprocal filter's range-Doppler map, from GNU Radio's stock C++ blocks.

    file source -> drop the prefix -> FFT -> divide by the sent symbols -> range IFFT
    -> transpose -> Doppler IFFT -> magnitude squared -> integrate over frames

Only the running flowgraph is timed: not building the graph or planning the FFTs.
Usage: python3 -m benchmarks.gnuradio_chain JOB MAP
"""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, fft, gr

from benchmarks.worker import Lap, serve

SYMBOLS, CARRIERS, PREFIX = 100, 1024, 256
CELLS = SYMBOLS * CARRIERS


def run_chain(job: Path) -> Lap:
    """Run the flowgraph once on a job's `rx.cf32` and `sent.cf32`."""
    size = gr.sizeof_gr_complex
    frames = (job / "sent.cf32").stat().st_size // (size * CELLS)
    parts = (PREFIX + CARRIERS) // PREFIX
    transposed = np.arange(CELLS).reshape(SYMBOLS, CARRIERS).T.ravel()
    sent = blocks.file_source(size * CARRIERS, str(job / "sent.cf32"))
    chain = [
        blocks.file_source(size * (PREFIX + CARRIERS), str(job / "rx.cf32")),
        blocks.vector_map(size * PREFIX, [parts], [[(0, k) for k in range(1, parts)]]),
        fft.fft_vcc(CARRIERS, True, []),
        divide := blocks.divide_cc(CARRIERS),
        fft.fft_vcc(CARRIERS, False, []),
        blocks.vector_to_stream(size, CARRIERS),
        blocks.blockinterleaver_cc(transposed.tolist(), True, False),
        blocks.stream_to_vector(size, SYMBOLS),
        fft.fft_vcc(SYMBOLS, False, []),
        blocks.complex_to_mag_squared(SYMBOLS),
    ]
    # Buffers of two frames: the default size nearly halves the speed.
    for block in [*chain, sent]:
        item = block.output_signature().sizeof_stream_item(0)
        block.set_min_output_buffer(2 * CELLS * size // item)
    to_frame = blocks.stream_to_vector(gr.sizeof_float * SYMBOLS, CARRIERS)
    integrate, sink = blocks.integrate_ff(frames, CELLS), blocks.vector_sink_f(CELLS, 1)
    graph = gr.top_block()
    graph.connect(*chain, to_frame, integrate, sink)
    graph.connect(sent, (divide, 1))
    start = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - start
    # Its transforms are unscaled, and it sums the frames.
    return seconds, np.reshape(sink.data(), (CARRIERS, SYMBOLS)).T / (CARRIERS * CELLS * frames)


if __name__ == "__main__":
    gr.logging().set_default_level(gr.log_levels.err)  # It logs to stdout.
    serve(lambda: run_chain(Path(sys.argv[1])), Path(sys.argv[2]))
