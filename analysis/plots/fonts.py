"""The font of a report's figures: matplotlib's DejaVu Sans, with its common characters in a small file of their own.

A PDF embeds the characters that it uses. Cutting them out of the whole font takes longer than drawing the figure.
"""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager

_WHOLE = "DejaVu Sans"
_COMMON = "DejaVu Sans Common"
# Latin and Greek letters, punctuation, subscripts, and some mathematical signs.
_COMMON_CHARACTERS = [
    *range(0x20, 0x180),
    *range(0x391, 0x3CA),
    *range(0x2010, 0x2027),
    *range(0x2080, 0x208A),
    *map(ord, "−∞≈≤≥"),
]
# For labels in scripts that DejaVu Sans lacks: on Linux, macOS and Windows.
_FALLBACKS = (
    "Noto Sans CJK JP",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
)


@cache
def families() -> list[str]:
    """The fonts in which matplotlib is to look for each character, in turn."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    whole = [_WHOLE, *(name for name in _FALLBACKS if name in installed)]
    try:
        _register_common()
    except OSError:
        return whole
    return [_COMMON, *whole]


def _register_common() -> None:
    """Bold and italic text is rare, and keeps the whole font."""
    source = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    common = Path(matplotlib.get_cachedir(), f"subcal-common-{matplotlib.__version__}-{len(_COMMON_CHARACTERS)}.ttf")
    if not common.is_file():
        _write_common(source, common)
    fonts = font_manager.fontManager.ttflist
    for font in [font for font in fonts if font.name == _WHOLE and Path(font.fname).parent == source.parent]:
        file = common if Path(font.fname) == source else font.fname
        fonts.append(replace(font, name=_COMMON, fname=str(file)))


def _write_common(source: Path, target: Path) -> None:
    from fontTools import subset

    # Without the rules for shaping other scripts, which are most of the work. Kerning has a table of its own.
    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_COMMON_CHARACTERS)
    # Under another name first, so that a run beside this one never reads half a file.
    unfinished = target.with_suffix(f".{os.getpid()}")
    with subset.load_font(str(source), options) as font:
        subsetter.subset(font)
        font.save(unfinished)
    unfinished.replace(target)
