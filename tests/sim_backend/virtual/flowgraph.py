"""Sends a tone between two Plutos with GNU Radio's own blocks. Run it with the Python that has GNU Radio."""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr, iio

sink_uri, source_uri, rate, filter_source, cyclic, out_path = sys.argv[1:]
rate_hz, block_samples = int(rate), 16384

sink = iio.fmcomms2_sink_fc32(sink_uri, [True, True], block_samples, cyclic == "cyclic")
source = iio.fmcomms2_source_fc32(source_uri, [True, True], block_samples)
for pluto in (sink, source):
    pluto.set_len_tag_key("")
    pluto.set_frequency(915_000_000)
    pluto.set_samplerate(rate_hz)
    pluto.set_filter_params(filter_source, "", 0.3 * rate_hz, 0.4 * rate_hz)
sink.set_bandwidth(2_000_000)
sink.set_attenuation(0, 20)
source.set_gain_mode(0, "manual")
source.set_gain(0, 45)
source.set_quadrature(True)
source.set_rfdc(True)
source.set_bbdc(True)

graph = gr.top_block()
graph.connect(analog.sig_source_c(rate_hz, analog.GR_COS_WAVE, rate_hz / 8, 0.5), sink)
# Two seconds, of which the end is kept.
kept, skipped = blocks.vector_sink_c(), blocks.skiphead(gr.sizeof_gr_complex, 2 * rate_hz)
graph.connect(source, skipped, blocks.head(gr.sizeof_gr_complex, block_samples), kept)
graph.start()
while kept.nitems_read(0) < block_samples:
    time.sleep(0.05)
graph.stop()
graph.wait()
np.array(kept.data(), np.complex64).tofile(out_path)
