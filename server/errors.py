"""What can go wrong in the server, beyond bad input."""

from b2fmap.errors import B2FMapError, InputError


class ConflictError(InputError):
    """Input that contradicts what is stored."""


class StoreError(B2FMapError):
    """The store cannot be opened, read or written."""


class StoreBusyError(StoreError):
    """Another process has held the write lock for too long."""


class DamagedStoreError(StoreError):
    """The file's content is not what was written."""


class DiskFullError(StoreError):
    """A write did not fit, and was rolled back."""


class ClusterError(B2FMapError):
    """The Dask scheduler cannot be reached. No job is to blame."""
