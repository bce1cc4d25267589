"""Figures as files, and as pictures in a notebook."""

import io
import warnings

import matplotlib
import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook always shows. Matplotlib's own shows only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def render(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """Return the content of the figure's file. `kind` is "png" or "pdf"."""
    buffer = io.BytesIO()
    # Publishers refuse the Type 3 fonts that are Matplotlib's default.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|constrained_layout not applied")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
