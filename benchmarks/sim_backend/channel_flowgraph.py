"""The simulator's channel as a GNU Radio flowgraph. channel_speed.py runs it with the system's Python.

It is laid out for speed: one resampler and one rotator at each end of each radio rather than for each pair, and the
cheap noise source. Its interpolator has 8 taps, and it has no phase noise, drift, carrier leak or converters.
"""

import json
import sys
import time

import numpy as np
from gnuradio import analog, blocks, filter, gr


def main() -> None:
    job = json.load(sys.stdin)
    graph, rng = gr.top_block(), np.random.default_rng(0)
    coupling = blocks.multiply_matrix_cc(np.sqrt(job["gain"]).T.astype(complex).tolist(), gr.TPP_DONT)
    for index, ppm in enumerate(job["ppm"]):
        ratio, turn_rad = 1 + ppm * 1e-6, 2 * np.pi * ppm * 1e-6 * job["carrier_over_rate"]
        source = blocks.vector_source_c(np.exp(2j * np.pi * rng.random(8192)).tolist(), True)
        graph.connect(source, filter.mmse_resampler_cc(0, ratio), blocks.rotator_cc(turn_rad), (coupling, index))
        noisy = blocks.add_cc()
        graph.connect((coupling, index), blocks.rotator_cc(-turn_rad), filter.mmse_resampler_cc(0, 1 / ratio), noisy)
        graph.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 1e-3, index), (noisy, 1))
        graph.connect(noisy, blocks.head(gr.sizeof_gr_complex, job["samples"]), blocks.null_sink(gr.sizeof_gr_complex))
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    graph.run()
    print(json.dumps([time.perf_counter() - wall_s, time.process_time() - cpu_s]))


if __name__ == "__main__":
    main()
