"""The public figures show the numbers of the results, on the axes that they are given."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from reporting.made_up import SMALL, metrics, results

from faa_lightning import Array, InputError, System, plots


@pytest.fixture
def found():
    return results({"greedy": metrics([3, 1, 2], -9, mine=[5, 6, 4]), "_mine": metrics([4, 6, 8], -14)})


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_mask_is_that_of_the_channel(found, ax):
    assert plots.mask(found, "greedy", 2, ax=ax) is ax
    expected = found.system.positions[found["greedy"]["mask"][2]]
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), expected)


def test_a_pattern_is_the_array_factor(ax):
    system, mask = System(Array(**SMALL)), np.arange(24) % 4 == 0
    assert plots.pattern(system, mask, ax=ax) is ax
    levels = ax.images[0].get_array()
    u = np.linspace(-1, 1, levels.shape[1])
    expected = abs(np.exp(2j * np.pi * 0.4 * np.outer(u, np.arange(6))).mean(axis=1))
    np.testing.assert_allclose(10 ** (levels[len(levels) // 2] / 20), expected, atol=0.02)
    assert ax.get_title() == "PSLL 0.00 dB"  # a row along x has no directivity in v


def test_the_cdf_steps_through_the_sorted_values(found, ax):
    plots.cdf(found, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0], [1, 1 / 3], [2, 2 / 3], [3, 1]]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Greedy", "_mine"]
    other = plots.cdf(found, metric="mine", ax=Figure().subplots())
    assert [line.get_xdata().tolist() for line in other.lines] == [[4, 4, 5, 6]]


def test_a_selector_looks_the_same_in_every_figure(found, ax):
    alone = plots.rate_psll(found, ["_mine"])
    pyplot.close(alone.figure)
    point = alone.containers[0].lines[0]
    assert point.get_xydata().tolist() == [[-14, 6]]
    assert point.get_color() == plots.cdf(found, ax=ax).lines[1].get_color()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda found: plots.mask(found, "gredy"), "Choose from: greedy, _mine"),
        (lambda found: plots.mask(found, "greedy", 3), "from 0 to 2"),
        (lambda found: plots.mask(found, found["greedy"]["mask"][0]), "give results.system"),
        (lambda found: plots.pattern(found.system, found["greedy"]["mask"]), r"one bool mask \[24\]"),
        (lambda found: plots.cdf(found, metric="mask"), "Choose from: rate_em"),
        (lambda found: plots.cdf(found, ["greedy", "_mine"], metric="mine"), "for '_mine'"),
        (lambda found: plots.cdf(found.summary), "A dict is not Results"),
        (lambda _: plots.rate_psll(results({"gain": metrics([1, 2], np.nan)})), "has a PSLL"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_a_figure_opens(found, draw, message):
    before = pyplot.get_fignums()
    with pytest.raises(InputError, match=message):
        draw(found)
    assert pyplot.get_fignums() == before
