"""The picture of an array shows the gains that it is given."""

import numpy as np

from sdenv.plots.array import array_figure


def test_high_gains_are_drawn_in_decibels_and_low_ones_at_the_centre():
    figure = array_figure(None, np.array([0.0, 90, 180]), {"theta": np.array([200, 10, 1e-3])}, np.ones(2))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [23.01, 10, 5], atol=0.01)
