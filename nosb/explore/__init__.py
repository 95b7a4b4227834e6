"""Explorers: figures with sliders. Make one the last expression of a notebook cell.

They are ipywidgets in a live notebook. When the environment variable `NOSB_STATIC` is 1, as it is
while the book is built, they are plain HTML that works without a kernel. `sliders` builds your own.
"""

from ._labs import beat_the_network, lab
from ._sliders import sliders
from ._views import boundary, drift, rays, training, width

__all__ = ["beat_the_network", "boundary", "drift", "lab", "rays", "sliders", "training", "width"]
