"""One frame: slot powers in, each link's feedback out.

`interface` is the seam. `ideal` computes it from the true gains; `stepped` and `streamed` measure it through stations.
"""
