"""Downloads a model from the Hugging Face hub. Only its description, its weights and its card are fetched."""

import contextlib
import functools
import re
from pathlib import Path

from afp_jax.errors import MissingExtraError, ModelError
from afp_jax.loading.card import CARD_FILE
from afp_jax.machine import hardware
from afp_jax.methods.saved import DESCRIPTION_FILE, WEIGHTS_FILE

PREFIX = "hf://"


def is_repository(name: object) -> bool:
    return isinstance(name, str) and name.startswith(PREFIX)


def download(name: object) -> Path:
    """Gives the folder of `hf://USER/REPO[@REVISION]` in the hub's cache, which also serves when offline."""
    if not (parts := re.fullmatch(rf"{PREFIX}([\w.-]+/[\w.-]+)(?:@(\S+?))?/?", str(name))):
        raise ModelError(f"{name}: a model on the hub is named {PREFIX}USER/REPO, or {PREFIX}USER/REPO@REVISION")
    try:
        from huggingface_hub import errors, hf_hub_download
    except ImportError:
        raise MissingExtraError(
            f"{name}: needs the extra afp-jax[hub]; in a clone, run `pip install '.[hub]'`"
        ) from None
    fetch = functools.partial(hf_hub_download, parts[1], library_name="afp-jax")
    try:
        folder = Path(fetch(DESCRIPTION_FILE, revision=parts[2])).parent
        # The folder is named after the commit. Asking for that keeps a new upload from mixing two models' files.
        fetch(WEIGHTS_FILE, revision=folder.name)
        with contextlib.suppress(errors.EntryNotFoundError):
            fetch(CARD_FILE, revision=folder.name)
    except Exception as error:  # The errors of the hub and of its HTTP client have no common type.
        reason = hardware.first_line(error.__cause__ or error)
        causes = {
            errors.GatedRepoError: "the repository is gated; ask its owner for access, and run `hf auth login`",
            errors.RepositoryNotFoundError: "no such repository; for a private one, run `hf auth login`",
            errors.RevisionNotFoundError: "the repository has no such revision",
            errors.LocalEntryNotFoundError: f"is not in the cache, and the hub does not give it ({reason})",
            errors.EntryNotFoundError: f"not an afp-jax model, which has {DESCRIPTION_FILE} and {WEIGHTS_FILE}",
        }
        known = (cause for kind, cause in causes.items() if isinstance(error, kind))
        raise ModelError(f"{name}: {next(known, f'cannot be downloaded ({reason})')}") from error
    return folder
