"""What can be wrong with a store."""

from gridrain.core.errors import InputError


class UnfinishedStoreError(InputError):
    """A store whose writing has not ended."""


class DamagedStoreError(InputError):
    """A store with a file that is lost, or is not as it was written."""

    @classmethod
    def of(cls, store: object, fault: str) -> "DamagedStoreError":
        return cls(f"{store}: {fault}; `gridrain verify` lists all faults. Restore the files, or write it again.")
