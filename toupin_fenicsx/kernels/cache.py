"""Compiled code on disk, safe to share between processes and between processors."""

import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..parallel import Comm, collectively, progress

HERE = Path(__file__).parent


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise RuntimeError(
            f"The kernels need a C compiler, and '{command[0]}' was not found. Install GCC or "
            "Clang (Debian: `apt install gcc`), or name one in the variable CC."
        )
    return command


@functools.cache
def target() -> tuple[tuple[str, ...], str]:
    """The flags that tune for this processor, and a digest of what they then mean.

    The compiler's predefined macros name its version and every instruction set that it will use.
    """
    for flags in (("-march=native",), ("-mcpu=native",), ()):
        command = [*compiler(), *flags, "-dM", "-E", "-x", "c", os.devnull]
        probe = subprocess.run(command, capture_output=True, text=True, check=False)
        if probe.returncode == 0:
            return flags, digest(platform.platform(), *sorted(probe.stdout.splitlines()))
    raise RuntimeError(f"The C compiler does not work; set CC to one that does.\n{probe.stderr}")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def directory() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = root / "toupin_fenicsx" / target()[1]
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"Cannot keep compiled kernels in {path}: set XDG_CACHE_HOME to a folder that you "
            f"can write to ({error})."
        ) from error
    return path


@contextmanager
def exclusive(path: Path) -> Iterator[bool]:
    """Wait for other processes that build `path`. The lock dies with its holder.

    Yields False where the file system has no locks, as on some clusters.
    """
    with open(f"{path}.lock", "w") as lock:
        locked = False
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            locked = True
        yield locked


def library(comm: Comm, purpose: str, key: object, source: Callable[[], str]) -> ctypes.CDLL:
    """Load the library that `key` identifies, compiling `source()` if there is none yet."""
    with collectively(comm):
        path = directory() / f"{digest(key, _generator_version())}.so"
        if not path.exists():
            progress(comm, f"compiling the kernel for {purpose} (once)", slow=True)
            with exclusive(path):
                if not path.exists():
                    _compile(source(), path)
        loaded = ctypes.CDLL(str(path))
    return loaded


@functools.cache
def _generator_version() -> str:
    files = sorted(path for path in HERE.iterdir() if path.suffix in (".py", ".h", ".c"))
    return digest(*(path.read_bytes() for path in files))


def _compile(source: str, path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        code, built = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source)
        options = ["-O2", *target()[0], "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared"]
        command = [*compiler(), *options, f"-I{HERE}", str(code), "-o", str(built), "-lm"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise RuntimeError(f"`{shlex.join(command)}` failed:\n{result.stderr[-2000:]}")
        # Renaming is atomic, so no process ever loads half a library.
        code.replace(path.with_suffix(".c"))
        built.replace(path)
