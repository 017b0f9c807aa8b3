"""What the plots share."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

from afp_jax.errors import AfpError
from afp_jax.plots import fonts
from afp_jax.results import Candidate, Play
from afp_jax.text import credit, plain


class Picture(Figure):
    """Shows itself in a notebook, with no need for pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Gives each text the fonts that its script needs first."""
        for text in self.findobj(Text):
            fonts.cover(text)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def name(found: Candidate | Play) -> str:
    """Gives a track a short name. Draw it with `parse_math=False`, or a dollar sign would start a formula."""
    text = plain(credit(found.artist, found.title) or Path(found.track).name)
    longest = 48
    return text if len(text) <= longest else text[: longest - 1] + "…"


def save(figure: Figure, path: Path) -> None:
    """Writes a figure in the format that the path's suffix names."""
    try:
        path.write_bytes(render(figure, path.suffix[1:].lower()))
    except OSError as error:
        raise AfpError(f"{plain(str(path))}: cannot write the plot: {error.strerror}") from error


def render(figure: Figure, kind: str, **options: Any) -> bytes:
    """Gives the figure as a file of this kind. A name in a script that no font has causes no warning."""
    with io.BytesIO() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=kind, dpi=120, **options)
        return file.getvalue()
