"""Members of tar and zip archives. They are read into memory, never written to the paths that they name."""

import tarfile
import zipfile
from typing import BinaryIO, NamedTuple

from gridrain.core.errors import InputError
from gridrain.io import limits

SUFFIXES = (".tar", ".tgz", ".tbz2", ".txz", ".zip")


class Member(NamedTuple):
    """A file in an archive. `offset` is where its bytes start in a tar, and its rank in a zip."""

    name: str
    offset: int
    size: int


def is_archive(head: bytes) -> bool:
    """Whether the first 512 bytes are those of a tar or a zip."""
    if _is_zip(head):
        return True
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


class Archive:
    """An open tar or zip."""

    def __init__(self, stream: BinaryIO, label: str, *, compressed: bool) -> None:
        self._stream, self._label, self._compressed = stream, label, compressed
        head = stream.read(4)
        stream.seek(0)
        self._zip = zipfile.ZipFile(stream) if _is_zip(head) else None

    def members(self) -> list[Member]:
        """The regular files, in the order stored. Links and devices are passed over."""
        if self._zip is None:
            return self._tar_members()
        entries = self._zip.infolist()
        self._check_count(len(entries))
        return [
            Member(entry.filename, rank, entry.file_size) for rank, entry in enumerate(entries) if not entry.is_dir()
        ]

    def read(self, member: Member, label: str) -> bytes:
        """The bytes of one member."""
        limits.check_unpacked_size(member.size, label)
        if self._zip is not None:
            with self._zip.open(self._zip.infolist()[member.offset]) as stream:
                return stream.read(member.size + 1)
        self._stream.seek(member.offset)
        content = self._stream.read(member.size)
        if len(content) < member.size:
            raise InputError(f"{label}: the archive is truncated within this file.")
        return content

    def _tar_members(self) -> list[Member]:
        members = []
        with tarfile.open(fileobj=self._stream, mode="r:", tarinfo=_StrictEntry) as tar:
            for count, entry in enumerate(tar, start=1):
                self._check_count(count)
                if self._compressed:
                    self._check_size(entry)
                if entry.isfile() and not entry.issparse():
                    members.append(Member(entry.name, entry.offset_data, entry.size))
        self._stream.read(2**20)  # reaching the end makes the decompressor verify its checksum
        return members

    def _check_size(self, entry: tarfile.TarInfo) -> None:
        limits.check_unpacked_size(entry.size, f"{self._label}/{entry.name}")
        if entry.offset_data > limits.MAX_UNPACKED_ARCHIVE_BYTES:
            raise InputError(
                f"{self._label}: unpacks to more than the limit of {limits.MAX_UNPACKED_ARCHIVE_BYTES / 2**30:g} GiB; "
                "if the archive is sound, unpack it first."
            )

    def _check_count(self, count: int) -> None:
        if count > limits.MAX_ARCHIVE_MEMBERS:
            raise InputError(f"{self._label}: holds more than the limit of {limits.MAX_ARCHIVE_MEMBERS:,} files.")


class _StrictEntry(tarfile.TarInfo):
    """tarfile takes a cut or garbled header for the end of the archive, which would lose the rest without a word."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> "_StrictEntry":
        try:
            entry = super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(f"{error} at byte {tar.offset}") from error
        if entry.size < 0:
            raise tarfile.ReadError(f"negative size at byte {entry.offset}")
        return entry


def _is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))
