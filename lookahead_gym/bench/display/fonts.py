"""A small copy of the figures' font.

Matplotlib cuts a font down for every PDF that it writes. With a whole font, that takes longer
than drawing the figure.
"""

import contextlib
import functools
import hashlib
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager

from lookahead_gym._base.storage import atomic_write

_KEPT = [*range(0x20, 0x100), *map(ord, "−–—…")]


def families() -> list[str]:
    """The user's font families, after a copy of the first that has only the common characters."""
    whole = tuple(findfont(FontProperties(weight=weight)) for weight in ("normal", "bold"))
    with contextlib.suppress(OSError, ValueError, subset.ttLib.TTLibError):
        return [_small_family(whole), *matplotlib.rcParams["font.family"]]
    return matplotlib.rcParams["font.family"]


@functools.cache
def _small_family(whole: tuple[str, ...]) -> str:
    name = hashlib.sha256(ascii((whole, matplotlib.__version__)).encode()).hexdigest()[:12]
    for source, weight in zip(whole, (400, 700), strict=True):
        path = Path(matplotlib.get_cachedir(), f"lookahead-gym-{name}-{weight}.ttf")
        if not path.is_file():
            options = subset.Options(
                layout_features=[], legacy_kern=True, ignore_missing_unicodes=True
            )
            options.drop_tables += ["FFTM", "MATH"]
            cutter = subset.Subsetter(options)
            font = subset.load_font(source, options)
            cutter.populate(unicodes=_KEPT)
            cutter.subset(font)
            with font, atomic_write(path) as file:
                font.save(file)
        fontManager.ttflist.append(FontEntry(str(path), name=name, weight=weight, size="scalable"))
    return name
