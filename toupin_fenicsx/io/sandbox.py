"""Running `worker.py` on a file."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..errors import MissingFile
from ..utils.arrays import Json

_ADVICE = "It may be truncated or damaged: write it again."


def read_in_subprocess(kind: str, path: Path) -> tuple[Json, dict[str, np.ndarray]]:
    """What the script says about the file, and its arrays."""
    script, seconds = Path(__file__).with_name("worker.py"), 60 + path.stat().st_size / 1e5
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "result.npz")
        command = [sys.executable, "-P", str(script), kind, str(path), str(result)]
        try:
            run = subprocess.run(
                command,
                capture_output=True,
                stdin=subprocess.DEVNULL,
                check=False,
                timeout=seconds + 3600 * (kind == "xdmf"),
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"Cannot read {path}, as its reader never ends. {_ADVICE}") from None
        if run.returncode or not result.exists():
            raise ValueError(f"Cannot read {path}, as its reader crashes on it. {_ADVICE}")
        with np.load(result) as file:
            arrays = dict(file)
    about = json.loads(str(arrays.pop("about")))
    match about.get("kind"):
        case None:
            return about, arrays
        case "ModuleNotFoundError":
            raise ImportError(f"Reading {path} needs a package: pip install {about['module']}")
        case "FileNotFoundError":
            raise MissingFile(f"Cannot read {path}: {about['error']}")
        case "ValueError" if about["error"].startswith("it"):
            raise ValueError(f"Cannot use the mesh in {path}: {about['error']}")
    raise ValueError(f"Cannot read {path} ({about['kind']}: {about['error'][:200]}). {_ADVICE}")
