"""What a reader of the figures should know, gathered while they are measured."""

import logging

log = logging.getLogger("afp_jax")


class Journal:
    """Keeps each sentence once. An error is an input that could not be read, and is logged at once."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.errors: list[str] = []

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def error(self, cause: object) -> None:
        if str(cause) not in self.errors:
            self.errors.append(str(cause))
            log.error("%s", cause)
