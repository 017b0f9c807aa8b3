"""A model's card: the README that says what it is, how it was made, and how to load it."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from afp_jax.machine import remote
from afp_jax.methods.registry import SHIPPED_METHODS
from afp_jax.methods.saved import SavedModel, fitted_calibration
from afp_jax.text import plain

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

CARD_FILE = "README.md"
HEADER = "---\nlibrary_name: afp-jax\ntags: [audio, audio-fingerprinting, jax]\n---\n\n"  # The hub reads this.


def read(folder: remote.AnyPath) -> str:
    """Gives the card in a model's folder, or an empty text."""
    try:
        return (folder / CARD_FILE).read_bytes().decode(errors="replace")
    except OSError:
        return ""


def with_header(card: str) -> str:
    """Puts the hub's metadata before a card that has none."""
    return card if card.lstrip("\ufeff").startswith("---") else HEADER + card


def describe(
    saved: SavedModel, model: "AnyFingerprinter", parameters: int, history: Mapping[str, Any], earlier_card: str
) -> str:
    """Writes a card. Each entry of `history` becomes a section, and an earlier card is kept for its credits."""
    facts = {
        "method": saved.method,
        "sample rate": f"{model.rate:,} Hz",
        "segment": f"{model.method.segment_samples / model.rate:.3g} s",
        "hop": f"{model.hop_seconds:.3g} s",
        **({"vector": f"{model.dim} elements"} if model.dim else {}),
        **({"code" if model.dim else "key": f"{model.bits} bits"} if model.bits else {}),
        "parameters": f"{parameters:,}",
        "confidence": "fitted to this model"
        if fitted_calibration(saved)
        else "the default, which was not fitted to this model",
        "digest": saved.digest,
    }
    parts = [
        f"# Model card: `{saved.method}`",
        "An audio fingerprinting model for afp-jax. It names the track that a short clip comes from.",
        "\n".join(["| fact | value |", "|---|---|", *(f"| {name} | {value} |" for name, value in facts.items())]),
        "## Use",
        "`MODEL` is this folder, or `hf://USER/REPO` if it is on the Hugging Face hub.",
        "```sh\nafp index --index=music.afp --model=MODEL ~/Music\n```",
        '```python\nimport afp_jax\n\nfingerprints = afp_jax.load_model("MODEL").fingerprint("song.flac")\n```',
    ]
    if saved.method not in SHIPPED_METHODS:
        parts.append(f"This folder holds no code. The method `{saved.method}` must be installed or registered first.")
    for title, value in {"Settings": saved.settings, **history}.items():
        # JSON keeps each text on one line, so none can end the block.
        lines = json.dumps(value, indent=2, ensure_ascii=False).split("\n")
        parts += [f"## {title}", "\n".join(["```json", *map(plain, lines), "```"])]
    parts += ["## Data and licence", "afp-jax cannot tell whose audio a model was made from, or under which licence."]
    if earlier_card:
        quoted = (f"> {line}".rstrip() for line in earlier_card.removeprefix(HEADER).splitlines())
        parts += ["## The card of the model that this one was made from", "\n".join(quoted)]
    return "\n\n".join(parts) + "\n"
