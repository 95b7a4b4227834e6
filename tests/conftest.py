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


@pytest.fixture(scope="session")
def put_boundary():
    """The paper's put, trained once with the default recipe."""
    import nosb

    return nosb.train(nosb.examples.put())
