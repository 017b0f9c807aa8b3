"""Finds fonts for the scripts that Matplotlib's own lacks."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.text import Text


def cover(text: Text) -> None:
    """Adds the fonts that a text needs. A character that no font has is written as its escape, and not as a box."""
    if (written := text.get_text()).isascii():
        return
    needed = {character: _family_with(character) for character in written if not character.isascii()}
    families = dict.fromkeys([*text.get_fontfamily(), *filter(None, needed.values())])
    text.set_fontfamily(list(families))
    missing = {ord(one): one.encode("unicode_escape").decode() for one, family in needed.items() if not family}
    text.set_text(written.translate(missing))


@functools.cache
def _family_with(character: str) -> str | None:
    """Matplotlib lists the system's fonts only once, so those that were installed later are tried last."""
    return _first_with(character) or (_add_new_fonts() and _first_with(character)) or None


def _first_with(character: str) -> str | None:
    upright = [font for font in font_manager.fontManager.ttflist if font.style == "normal" and "Last" not in font.name]
    for font in sorted(upright, key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name, font.name)):
        with contextlib.suppress(OSError, RuntimeError):
            if font.weight in (400, "normal") and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None


@functools.cache
def _add_new_fonts() -> bool:
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in font_manager.fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
            font_manager.fontManager.addfont(path)
    return True
