"""Limits on what a file may ask for, so that a damaged header or a hostile archive is refused in good time."""

from gridrain.core.errors import InputError

MAX_PIXELS = 250_000_000
MAX_IMAGES_IN_FILE = 50_000_000
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_UNPACKED_ARCHIVE_BYTES = 256 * 2**30
MAX_ARCHIVE_MEMBERS = 1_000_000
MAX_NESTING = 3


def check_grid_size(rows: int, columns: int, label: str) -> None:
    """Refuse an empty grid, or one of more than `MAX_PIXELS`."""
    if rows < 1 or columns < 1:
        raise InputError(f"{label}: declares a grid of {rows} x {columns} pixels; the file is empty or damaged.")
    if rows * columns > MAX_PIXELS:
        raise InputError(f"{label}: a grid of {rows} x {columns} pixels is above the limit of {MAX_PIXELS:,} pixels.")


def check_image_count(count: int, label: str) -> None:
    """Refuse a file that declares more than `MAX_IMAGES_IN_FILE`."""
    if count > MAX_IMAGES_IN_FILE:
        raise InputError(f"{label}: declares {count:,} images, above the limit of {MAX_IMAGES_IN_FILE:,}.")


def check_streamed_size(size: int, label: str) -> None:
    """Refuse to go through more than `MAX_UNPACKED_ARCHIVE_BYTES` of a compressed file."""
    if size > MAX_UNPACKED_ARCHIVE_BYTES:
        raise InputError(
            f"{label}: unpacks to more than the limit of {MAX_UNPACKED_ARCHIVE_BYTES / 2**30:g} GiB; "
            "if the file is sound, unpack it first."
        )


def check_unpacked_size(size: int, label: str) -> None:
    """Refuse to unpack more than `MAX_UNPACKED_BYTES` into memory."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{label}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB; "
            "if the file is sound, unpack it first."
        )
