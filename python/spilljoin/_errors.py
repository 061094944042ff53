"""The exceptions, and the warning that carries a note."""

from __future__ import annotations


class Error(Exception):
    """A join has failed. The message gives the cause, the place and what to do."""

    cause_kind: type[Error]
    """The class that it would have had in this process. Only a failure that a node has reported has another."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.cause_kind = type(self)


class UsageError(Error, ValueError):
    """A keyword has an invalid value or contradicts another, or some SQL is not understood."""


class UsageTypeError(UsageError, TypeError):
    """A keyword is unknown, or a value has the wrong type."""


class SchemaError(Error):
    """A column is missing or ambiguous, or two keys cannot be compared."""


class InputError(Error):
    """An input is malformed, damaged or unsupported."""


class RepeatedKeyError(Error):
    """An input repeats a key, which `validate` forbade."""


class MemoryLimitError(Error):
    """The join needs more memory than it was given."""


class SpillLimitError(Error):
    """The join needs more disk than `max_spill` allows."""


class StorageError(Error, OSError):
    """A file or an object is missing or cannot be read or written, or a disk is full."""


class ClusterError(Error):
    """A node of a cluster did not start, was lost, or failed."""


class CancelledError(Error):
    """The result was closed while it was being read."""


class InternalError(Error):
    """A bug in spilljoin."""


class Note(UserWarning):
    """Something that was detected about an input, such as its encoding, or a hint about the result."""


# By the names that the Rust library gives to its kinds of failure.
BY_KIND: dict[str, type[Error]] = {
    "Usage": UsageError,
    "Schema": SchemaError,
    "Input": InputError,
    "RepeatedKey": RepeatedKeyError,
    "Memory": MemoryLimitError,
    "SpillLimit": SpillLimitError,
    "Io": StorageError,
    "OutputClosed": StorageError,
    "Cluster": ClusterError,
    "Cancelled": CancelledError,
    "Internal": InternalError,
}
