import itertools

import matplotlib
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from reporting.made_up import SMALL, metrics, results

from faa_lightning import Array, System
from faa_lightning._reporting.aperture_figures import mask_figure, pattern_figure
from faa_lightning._reporting.point_labels import label_points
from faa_lightning._reporting.rate_figures import rate_against_psll, rate_box
from faa_lightning._reporting.style import looks
from faa_lightning.selectors._registry import SELECTORS


def test_no_two_selectors_look_alike():
    names = [*SELECTORS, *(f"{'a long label ' * 2}{i}{' with a long tail' * 2}" for i in range(30))]
    found = looks(names).values()
    assert len({(look.colour, look.marker) for look in found}) == len(names)
    assert len({look.label for look in found}) == len(names)
    assert len({look.colour for look in looks(SELECTORS).values()}) == len(SELECTORS)


def cielab(colour):
    """By the CIE's formulas, which the package does not use."""
    rgb = np.array(matplotlib.colors.to_rgb(colour)) ** 2.2
    x, y, z = np.cbrt(
        np.array([[0.434, 0.376, 0.19], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]) @ rgb + 1e-3
    )
    return np.array([116 * y, 500 * (x - y), 200 * (y - z)])


@example({"em_zpa", "adaptive", "exhaustive", "psll_cga"}, {"mine"})
@given(
    st.sets(st.sampled_from(sorted(SELECTORS)), max_size=8), st.sets(st.text("abc", min_size=1), max_size=4)
)
def test_any_two_lines_differ_clearly_in_colour_or_else_in_dashes(built_in, users):
    found = looks([*built_in, *users])
    for first, second in itertools.combinations(found.values(), 2):
        gap = np.linalg.norm(cielab(first.colour) - cielab(second.colour))
        assert gap > (25 if first.dashes == second.dashes else 12), (first, second)
    assert found == looks(reversed(list(found)))
    assert all(found[name].colour == looks([name])[name].colour for name in built_in)


def test_the_legend_shows_odd_labels_as_text_inside_the_figure():
    labels = ["_hidden", r"$\nonsense{$", "中", "W" * 60, *(f"selector {i}" for i in range(11))]
    summary = results({label: metrics([i, i + 1.0]) for i, label in enumerate(labels)}).summary
    figure = rate_against_psll(summary["selectors"], -13.5)
    figure.draw_without_rendering()  # bad mathtext would raise, and a missing glyph would warn
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()[:3]] == ["_hidden", r"\$\nonsense{\$", "(U+4E2D)"]
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())
    assert not legend.get_window_extent().overlaps(figure.axes[0].get_tightbbox())


def test_the_box_is_tukeys():
    rates = np.random.default_rng(0).standard_t(3, 200)
    (expected,) = matplotlib.cbook.boxplot_stats(rates)
    (axes,) = rate_box({"gain": rates}).axes
    whiskers, median = (np.array(lines.get_segments())[..., 0].ravel() for lines in axes.collections)
    assert whiskers == pytest.approx([expected[key] for key in ("whislo", "q1", "q3", "whishi")])
    assert median == pytest.approx(expected["med"])
    assert sorted(axes.lines[0].get_xdata()) == sorted(expected["fliers"])


def test_masks_and_patterns_have_x_and_u_across():
    system = System(Array(**SMALL))
    along_x = np.arange(24) % 4 == 0
    active = mask_figure(system, {"row": along_x}).axes[0].collections[1].get_offsets()
    assert np.ptp(active, axis=0).tolist() == [2.0, 0.0]
    image = pattern_figure(system, {"row": along_x}, None).axes[0].images[0].get_array()
    assert np.abs(image[:, len(image) // 2]).max() < 1e-6  # a row along x has no directivity in v
    assert image[len(image) // 2].min() < -20


def test_labels_of_near_points_do_not_overlap():
    figure = Figure()
    axes = figure.subplots()
    points = [(0.5, 0.5 + 0.005 * i, look) for i, look in enumerate(looks(list(SELECTORS)[:4]).values())]
    axes.set(xlim=(0, 1), ylim=(0, 1))
    label_points(axes, points)
    boxes = [text.get_window_extent() for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4
