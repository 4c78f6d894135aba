"""The one way in which a file is written: as a draft beside it, which a rename puts in place.

As with `open(path, "w")`, the file keeps its mode, and a symbolic link is written through.
"""

import os
import secrets
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

_OVERHEAD = 200_000  # bytes that HDF5 or ADIOS2 may add to their arrays


def destination(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def draft_of(target: Path, token: str) -> Path:
    return target.with_name(f".{target.name}.{token}.partial")


def check_room(folder: Path, size: float) -> None:
    """HDF5 and ADIOS2 end the process if they cannot flush a file, so the room is tried first."""
    needed = int(1.05 * size) + _OVERHEAD
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, needed)
            elif shutil.disk_usage(folder).free < needed:
                raise OSError(28, "No space left on device")
        except OSError as error:
            if error.errno in (22, 95):  # the file system cannot reserve room
                return
            raise OSError(
                error.errno,
                f"There is no room for {needed / 1e6:.3g} MB in {folder} ({error.strerror}). "
                "Earlier files are as they were: free some, or write elsewhere.",
            ) from None


def put_in_place(draft: Path, target: Path) -> None:
    with open(draft, "rb+") as written:
        os.fsync(written.fileno())
    if target.is_file():
        shutil.copymode(target, draft)
    draft.replace(target)


def write_texts(texts: Mapping[Path, str]) -> None:
    """None is replaced until all are written. Several processes may write the same at once."""
    targets = {destination(path): text for path, text in texts.items()}
    drafts = {target: draft_of(target, secrets.token_hex(4)) for target in targets}
    try:
        for target, text in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            drafts[target].write_text(text, errors="surrogateescape")
        for target, draft in drafts.items():
            put_in_place(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
