"""Find installed fonts for letters that a figure's own font lacks, such as Chinese ones."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.font_manager import findfont, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

from feeders.notes import note


def add_fonts(drawing: Artist) -> None:
    """Give each text in a figure or axes the fonts that it needs, or warn that there are none."""
    for axis in drawing.findobj(Axis):
        axis.get_ticklabels()  # ticks get their text only when asked
    lacking: set[str] = set()
    for text in drawing.findobj(Text):
        if not text.get_text().isascii() and (missing := _missing(text)):
            families, missing = _families_with(missing)
            text.set_fontfamily([*text.get_fontfamily(), *families])
            lacking |= missing
    if lacking:
        note(
            f"no installed font has the characters {''.join(sorted(lacking))}, so figures show "
            "boxes in their place; install a font for that script, such as one of the Noto fonts"
        )


@contextmanager
def with_fonts(figure: Artist) -> Iterator[None]:
    """Draw a figure inside this block, with one warning of missing letters and not one for each."""
    add_fonts(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _missing(text: Text) -> set[str]:
    missing, font = set(text.get_text()) - {"\n"}, text.get_fontproperties().copy()
    for family in text.get_fontfamily():
        font.set_family(family)
        missing -= _letters_in(findfont(font), missing)
    return missing


def _families_with(letters: set[str]) -> tuple[list[str], set[str]]:
    """Font families that have these letters between them, and the letters that none has."""
    families = []
    for family, path in _installed_fonts():
        if letters and (found := _letters_in(path, letters)):
            families.append(family)
            letters = letters - found
    return families, letters


def _installed_fonts() -> list[tuple[str, str]]:
    """Each family with a file. Sans-serif ones come first, as they suit the rest of a figure."""
    listed = {font.fname for font in fontManager.ttflist}
    for path in set(findSystemFonts()) - listed:  # Matplotlib lists the fonts only on its first use
        with suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    plainest_last = sorted(
        fontManager.ttflist, key=lambda f: (f.style == "normal", f.weight == 400)
    )
    files = {font.name: font.fname for font in plainest_last}
    usable = [name for name in files if "LastResort" not in name.replace(" ", "")]  # it has boxes
    return [(name, files[name]) for name in sorted(usable, key=lambda n: ("Sans" not in n, n))]


def _letters_in(path: str, letters: set[str]) -> set[str]:
    face = get_font(path)
    return {letter for letter in letters if face.get_char_index(ord(letter))}
