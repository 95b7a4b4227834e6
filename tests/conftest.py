"""Settings shared by all tests."""

import matplotlib
import matplotlib.pyplot as plt
import pytest

# Not through MPLBACKEND, which the notebooks' kernels would inherit.
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
