"""The errors that a caller can act on. Each message is one sentence that names the file and the cause."""


class AfpError(Exception):
    """Base of every error that comes from an input or the machine, and not from a bug."""


class AudioError(AfpError):
    """A file or an array cannot be used as audio."""


class TooShortError(AudioError):
    """The sound can be read, but does not fill one of the model's segments."""


class TooLongError(AudioError):
    """The sound is longer than the caller allows."""


class ModelError(AfpError):
    """A model is missing, damaged, or of an unknown format, or its method is unknown or breaks its protocol."""


class StoreError(AfpError):
    """An index cannot be opened, read or changed as asked."""


class DamageError(StoreError):
    """Stored bytes are lost or wrong. A limit or a refusal of the system is never this error."""


class BenchmarkError(AfpError):
    """A benchmark's data set lacks a part or has a malformed one, or its output folder cannot be used."""


class LogError(AfpError):
    """A log of plays cannot be read, or its report cannot be written."""


class OptionError(AfpError, ValueError):
    """An option is out of range, or does not suit the index."""


class MissingExtraError(AfpError, ImportError):
    """An optional library is needed and is not installed."""


class MachineError(AfpError):
    """A device is missing, a library is broken, or the memory is exhausted."""


class ClusterError(AfpError):
    """A cluster cannot be joined, or one of its processes has stopped or lacks a file."""


class PreemptedError(AfpError):
    """A run was asked to stop, and has saved its state."""


class TrainingError(AfpError):
    """A run cannot start or go on with this config, data or workdir."""
