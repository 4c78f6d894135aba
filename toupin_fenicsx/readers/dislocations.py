"""Telling the formats apart, and converting their units."""

from pathlib import Path

from ..arrays import positive
from ..model.network import Network
from . import ovito, paradis
from .text import Rows, read_text

_METRES = {"angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "m": 1.0, "bohr": 5.29177210903e-11}
_SPELLINGS = {"å": "angstrom", "nanometre": "nm", "nanometer": "nm", "micrometre": "um",
              "micrometer": "um", "metre": "m", "meter": "m"}  # fmt: skip


def read_dislocations(
    path: str | Path,
    unit: str | float = "angstrom",
    *,
    file_unit: str | float | None = None,
    ctrl: str | Path | None = None,
) -> Network:
    """Read OVITO's .ca or dislocation VTK, or ParaDiS's .data; any of them may be gzipped.

    Lengths come back in `unit`: "angstrom", "nm", "um", "m", "bohr", or a number of metres.
    `file_unit` is the file's own. For OVITO it defaults to angstrom. For ParaDiS it is burgMag,
    from the control file `ctrl`, which defaults to the one with the same stem. Every rank reads
    the file for itself.
    """
    path, metres = Path(path), _in_metres("unit", unit)
    own = None if file_unit is None else _in_metres("file_unit", file_unit)
    first_segment = path.with_name(f"{path.name}.0")
    path = first_segment if not path.exists() and first_segment.exists() else path
    text = read_text(path)
    rows, start = Rows(path, text), " ".join(text[:65536].lower().split())
    if start.startswith(("ca_file_version", "# vtk")):
        network = (ovito.read_vtk if start.startswith("#") else ovito.read_ca)(rows)
        return network.scaled((own or _METRES["angstrom"]) / metres)
    if "datafileversion" not in start:
        raise rows.error(
            "this is neither OVITO's .ca or dislocation VTK, nor ParaDiS's .data of version 4 or 5."
        )
    control = paradis.control_file(path) if ctrl is None else Path(ctrl)
    burg_mag, periodic = paradis.read_control(control)
    network = paradis.read_data(rows, periodic)
    if (own := own or burg_mag) is None:
        source = f"{control} does not settle it" if control else "no control file has its stem"
        raise ValueError(
            f"The lengths in {path} are in units of burgMag, and {source}. Give it in metres as "
            "file_unit (ParaDiS's own default is 2.875401e-10), or name the file as ctrl."
        )
    return network.scaled(own / metres)


def _in_metres(name: str, unit: str | float) -> float:
    if not isinstance(unit, str):
        return positive(name, unit)
    key = _SPELLINGS.get(unit.lower(), unit.lower())
    if key not in _METRES:
        raise ValueError(f"Unknown {name} {unit!r}: give one of {list(_METRES)}, or metres.")
    return _METRES[key]
