"""Figures as files, and as pictures in a notebook."""

import io
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib import font_manager


class MissingGlyphWarning(UserWarning):
    """A label has a character that the figure's fonts lack."""


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook always shows, and whose PDF a publisher accepts."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save it as Matplotlib does, but with TrueType fonts. Publishers refuse the Type 3 fonts of its default."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def render(figure: matplotlib.figure.Figure, kind: str, dpi: int = 150) -> bytes:
    """Return the content of the figure's file. `kind` is "png" or "pdf"."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():  # `warn_of_missing_glyphs` has named the label, which Matplotlib does not.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|constrained_layout not applied")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def warn_of_missing_glyphs(labels: Iterable[str]) -> None:
    """Warn of each label that has a character which none of the fonts in Matplotlib's `font.family` has."""
    unusual = [label for label in labels if not label.isascii()]
    if not unusual:
        return
    families = matplotlib.rcParams["font.family"]
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[name]))) for name in families
    ]
    for label in unusual:
        missing = [each for each in dict.fromkeys(label) if not any(font.get_char_index(ord(each)) for font in fonts)]
        if missing:
            warnings.warn(
                f'The font {fonts[0].family_name} lacks {" ".join(missing)}, so figures show boxes in "{label}". '
                "Rename it, or add a font that has them to Matplotlib's font.family.",
                MissingGlyphWarning,
                stacklevel=4,
            )
