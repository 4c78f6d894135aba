"""Networks from OVITO and ParaDiS."""

import gzip
import random
import re

import numpy as np
import pytest
from helpers import ROOT, gap

import toupin_fenicsx as tp
from toupin_fenicsx.io.networks import text

DATA = ROOT / "tests" / "data"
OWN = ["wrapped.data", "wrapped.vtk", "junction.ca"]
SAMPLES = ROOT.parent / "shared" / "samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the real sample files are absent")


def read(path):
    return tp.read_dislocations(path, file_unit="angstrom")


def test_paradis_loops_are_made_whole_in_the_units_of_the_control_file():
    network = tp.read_dislocations(DATA / "wrapped.data", unit="nm")
    assert network.length == pytest.approx(0.25 * (80 + 100))
    assert network.cell.upper == pytest.approx([12.5] * 3)
    assert np.ptp(network.nodes[:4], axis=0) == pytest.approx([5, 5, 0])
    loop = tp.Network(network.nodes, network.segments[:4], network.burgers[:4])
    assert loop.volume == pytest.approx(0.25 * 25)
    assert np.abs(network.shifts).sum(axis=0) == pytest.approx([0, 0, 25])
    with pytest.raises(ValueError, match="open or endless"):
        _ = network.volume


def test_burgmag_is_never_assumed(tmp_path):
    path = tmp_path / "alone.data"
    path.write_bytes((DATA / "wrapped.data").read_bytes())
    with pytest.raises(ValueError, match=r"burgMag.*file_unit"):
        tp.read_dislocations(path)
    assert tp.read_dislocations(path, ctrl=DATA / "wrapped.ctrl").length == pytest.approx(450)
    path.with_suffix(".ctrl").write_text('burgMag = 3e-10\necFile = "table"\nzBoundType = 1')
    with pytest.raises(ValueError, match="does not settle"):
        tp.read_dislocations(path)
    assert tp.read_dislocations(path, file_unit=2e-10).length == pytest.approx(2 * (80 + 140))


def test_paradis_nodes_may_continue_in_further_files(tmp_path):
    first, second = (DATA / "wrapped.data").read_text().split("# The endless line.")
    (tmp_path / "run.data.0").write_text(first.replace("Segments = 1", "Segments = 2"))
    (tmp_path / "run.data.1").write_text(second)
    assert read(tmp_path / "run.data").length == pytest.approx(180)


def test_ovito_lines_are_joined_turned_and_negated():
    network = tp.read_dislocations(DATA / "junction.ca")
    assert (len(network.nodes), len(network.segments)) == (4, 5)
    assert not network.loose_ends()
    assert network.burgers[0] == pytest.approx([1.5, -1.5, -1.5])
    assert network.cell.vectors[1] == pytest.approx([10, 40, 0])
    assert network.cell.periodic.tolist() == [True, False, True]
    assert network.length == pytest.approx(20 + 4 * np.hypot(10, 10))

    loop = tp.read_dislocations(DATA / "wrapped.vtk", unit="nm")
    assert (loop.length, loop.volume) == pytest.approx((8, 1))
    moved = loop.moved((1, 2, 3)).scaled(2)
    assert moved.volume == pytest.approx(8)
    assert moved.nodes == pytest.approx(2 * (loop.nodes + np.array([1, 2, 3])))


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize(
    "saved",
    [
        lambda s: s.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda s: s.replace("\n", "\r").encode("utf-16"),
        lambda s: ("\n \n" + s.replace(" ", "\t").replace("\n", " \n\n")).encode(),
        lambda s: s.swapcase().rstrip().encode(),
        lambda s: gzip.compress(s.encode()),
    ],
    ids=["windows", "utf-16", "tabs and blanks", "case", "gzip"],
)
def test_files_read_the_same_however_they_were_saved(name, saved, tmp_path):
    (tmp_path / name).write_bytes(saved((DATA / name).read_text()))
    clean, other = read(DATA / name), read(tmp_path / name)
    for part in ("nodes", "segments", "burgers", "shifts"):
        assert np.array_equal(getattr(other, part), getattr(clean, part))


@pytest.mark.parametrize("name", OWN)
def test_a_truncated_file_is_named_with_its_line(name, tmp_path):
    lines = (DATA / name).read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        if lines[count].startswith("DISLOCATION_JUNCTIONS"):
            continue  # that section is optional
        (tmp_path / name).write_text("".join(lines[:count]))
        with pytest.raises(ValueError, match=rf"{name}, line \d+"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", OWN)
@pytest.mark.filterwarnings("error")
def test_any_mutation_gives_a_network_or_a_value_error(name, tmp_path):
    rng, words = random.Random(name), re.split(r"(\s+)", (DATA / name).read_text())
    strange = ["", "\n", "-1", "0", "1", "nan", "1e999", "9" * 15, "1e29", "x", "[", "=", "\0", "é"]
    outcomes = set()
    for _ in range(600):
        mutated = list(words)
        for _ in range(rng.randint(1, 3)):
            mutated[rng.randrange(len(words))] = rng.choice(rng.choice([strange, words]))
        (tmp_path / name).write_text("".join(mutated))
        try:
            outcomes.add(np.isfinite(read(tmp_path / name).length))
        except ValueError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_files_beyond_the_limit_and_missing_ones_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 10_000)
    for contents in (b" " * 20_000, gzip.compress(b" " * 20_000)):
        (tmp_path / "big.ca").write_bytes(contents)
        with pytest.raises(ValueError, match="larger than the limit"):
            read(tmp_path / "big.ca")
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.ca")
    with pytest.raises(ValueError, match="Unknown unit"):
        tp.read_dislocations(DATA / "junction.ca", unit="inch")


@needs_samples
@pytest.mark.parametrize(
    ("name", "length", "b", "volume"),
    [
        ("frank_read_src.data", 8000, 1, None),
        ("screw110.data", 692.82, 0.866, None),
        ("shearloopBCC_BCC0b.data", 6282.93, 1, 0),
        ("ta_aniso.data", 3600, 1, -12 * 6495),
        ("ta-elemental-single.data", 176.39, 1, None),
        ("edge_fcc.ca", 19.84, 2.8642, None),
        ("edge_fcc.vtk", 19.84, 2.8642, None),
        ("loop_bcc_interstitial.ca", 91.94, 2.4718, 1636),
        ("loop_bcc_vacancy_wrapped.ca", 94.23, 2.4928, -1736),
        ("loop_bcc_vacancy_wrapped.vtk", 94.23, 2.4928, -1736),
        ("junction_bcc.ca", 159.55, 2.4825, None),
    ],
)
def test_real_files_have_their_known_contents(name, length, b, volume):
    network = read(SAMPLES / name)
    assert network.length == pytest.approx(length, rel=2e-4)
    assert np.linalg.norm(network.burgers, axis=1).min() == pytest.approx(b, rel=1e-3)
    assert bool(network.loose_ends()) == name.startswith(("frank", "screw"))
    if volume is not None:
        assert network.volume == pytest.approx(volume, rel=5e-4, abs=1e-3)


@needs_samples
@pytest.mark.parametrize("stem", ["loop_bcc_vacancy_wrapped", "edge_fcc"])
def test_both_exports_of_a_line_give_the_same_field(stem):
    networks = [read(SAMPLES / f"{stem}.{suffix}") for suffix in ("ca", "vtk")]
    if stem.startswith("loop"):
        networks = [n.moved(-(n.nodes.min(axis=0) + n.nodes.max(axis=0)) / 2) for n in networks]
    mesh = tp.box_mesh([-30] * 3, [30] * 3, cells=8)
    problem = tp.Problem(mesh, tp.Toupin(1, 1, 0), degree=2, kinematics="linear")
    first, second = (
        problem.replace(defects=[n.spread(6.0)]).solve().sample("S", [(0, 8, 0), (5, -9, 3)])
        for n in networks
    )
    assert gap(first, second) < 1e-5
    if stem == "edge_fcc":  # its extra half plane is at +y
        assert first[0, 0, 0] < 0 < first[1, 0, 0]


@needs_samples
def test_an_endless_net_fills_the_body():
    network = read(SAMPLES / "ta-elemental-single.data")
    mesh = tp.box_mesh(network.cell.lower, network.cell.upper, cells=6)
    core = network.spread(10.0)
    solution = tp.Problem(mesh, tp.Toupin(1, 1, 0), [core], degree=2, kinematics="linear").solve()
    assert gap(solution.nodal_forces(core).sum(axis=0), solution.force(core)) < 1e-3
