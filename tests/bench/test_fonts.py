import warnings

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lookahead_gym.bench.display.fonts import families


def ink(text, family):
    with rc_context({"font.family": family}), warnings.catch_warnings(action="error"):
        canvas = FigureCanvasAgg(Figure((2, 0.5)))
        canvas.figure.text(0.1, 0.3, text)
        canvas.draw()
    return np.array(canvas.buffer_rgba())


def test_letters_beyond_the_small_font_come_from_the_whole_one():
    small, *whole = families()
    assert whole
    for text in ("Söder", "ℓ", "Жук"):
        np.testing.assert_array_equal(ink(text, [small, *whole]), ink(text, whole))
