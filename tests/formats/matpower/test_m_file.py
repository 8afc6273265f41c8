import numpy as np
import pytest

from dbcp_cli import InputError, load_case
from dbcp_cli.formats.matpower import m_file
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.source import Source

from helpers import RING, SAMPLES, read, totals


@pytest.mark.parametrize(
    ("name", "expected"),
    [  # the published totals of the test systems
        ("case14", (14, 20, 272.4, 259.0)),
        ("case33bw", (33, 32, 0.0, 3.715)),
        ("case39", (39, 46, 6297.871, 6254.23)),
        ("case118", (118, 186, 4377.4, 4242.0)),
        ("case300", (300, 411, 23479.43, 23527.15)),
    ],
)
def test_samples(name, expected):
    assert totals(load_case(name)) == expected


@pytest.mark.parametrize(
    "content",
    [
        RING.encode("utf-8-sig"),
        RING.encode("utf-16"),
        RING.encode("utf-16-be"),
        RING.encode("utf-32"),
        (RING + "% Größe …\n").encode("cp1252"),
        (RING + "% 変電所\n").encode("shift_jis"),
        RING.replace("\n", "\r\n") + "\x1a",
        RING.replace("\n", "\r"),
        RING.replace("0.9;\n", "0.9 % one; [two\n"),
        RING.replace("0.9;\n", "0.9; "),
        RING.replace("0 0", "0,\u00a00"),
        RING.replace("mpc", "system"),
        RING.replace("function mpc = tiny\n", "").replace("mpc.", ""),
        RING.replace("mpc = tiny", "[baseMVA, bus, gen, branch] = tiny").replace("mpc.", ""),
        RING + "mpc.gencost = [1 2 3; 4];\nmpc.extra = cellfun(@f, {1});\nend\n",
    ],
)
def test_every_way_of_saving_gives_the_same_grid(tmp_path, content):
    assert totals(read(tmp_path, content)) == (6, 6, 90, 90)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", (6, 6, 90, 0.09)),
        ("mpc.bus(2, 5) = 4;", (6, 6, 90, 94)),
        ("mpc.bus(4, 2) = 4;", (5, 4, 50, 90)),
        ("mpc.gen(1, 8) = 0; mpc.branch(1, 11) = 0;", (6, 5, 40, 90)),
        ("mpc.switch = [1 4 0 0 1 0 1; 2 5 0 0 0 0 1];", (6, 7, 90, 90)),
        ("mpc.branch = [mpc.branch; mpc.branch(1, :)];", (6, 7, 90, 90)),
    ],
)
def test_code_after_the_tables_counts(tmp_path, code, expected):
    assert totals(read(tmp_path, RING + code)) == expected


def test_an_hvdc_link_delivers_what_its_losses_leave(tmp_path):
    grid = read(tmp_path, RING + "mpc.dcline = [1 5 1 10 0 0 0 1 1 0 0 0 0 0 0 1 0.1];")
    assert grid.link_mw.tolist() == [-10, 0, 0, 0, 8, 0]
    assert len(grid.branches) == 6


def test_an_element_that_is_not_modelled_gets_a_warning(tmp_path):
    assert "storage" in read(tmp_path, RING + "mpc.storage = [1 5 0];").warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (" \n\t\n", "the file is empty"),
        (RING[: RING.index("3 4 0")], "line 18: the file ends inside mpc.branch"),
        (RING[: RING.index("mpc.branch")], "no `branch` table"),
        (RING.replace("\n2 3 0", "\n2 77 0"), "line 17: branch 2: bus 77 is not in the bus table"),
        (RING.replace("\n4 40", "\n8 40"), "line 13: gen 2: bus 8 is not in the bus table"),
        (
            RING.replace("\n5 1 10", "\n2 1 10"),
            "line 8: bus 2: an earlier row has this number too (and 2 more",
        ),
        (RING.replace("\n2 1 30", "\n2 1 NaN"), "line 5: bus 2: Pd is NaN"),
        (RING.replace("\n2 1 30", "\n2 1 Inf"), "line 5: bus 2: Pd is Inf"),
        (RING.replace("\n2 1 30", "\n2 7 30"), "line 5: bus 2: type is 7"),
        (RING.replace("\n2 1 30", "\n2 1"), "line 5: bus: this row has 12 values"),
        (RING.replace("\n2 1 30", "\n2 1 30,5"), "line 5: bus: this row has 14 values"),
        (RING.replace(" 1.1 0.9", ""), "line 4: the bus table: has 11 columns, but needs 13"),
        (RING.replace("= 100", "= 0"), "baseMVA: is 0"),
        (RING + "mpc.bus(3, 3) = 0 / 0;", "line 23: bus 3: Pd is NaN"),
        (RING + "mpc = scale_load(2, mpc);", "line 23: `scale_load` is not defined"),
        (RING + "mpc.gen = 'none';", "`gen` does not hold numbers"),
        ("Dear colleague, here is the case.", "line 1"),
    ],
)
def test_bad_input_names_the_file_the_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, content)
    assert str(caught.value).startswith(str(tmp_path / "case.m"))
    assert message in str(caught.value)


def test_what_is_written_reads_back_exactly():
    tables = m_file.read_tables(read_source(SAMPLES / "case118.m"))
    tables.matrices["gen"][0, 3:5] = np.inf, -1 / 3
    tables.names("bus")[0] = "O'Hare % 1"
    text = m_file.write(tables, "1 odd name", ["first", "second"])
    again = m_file.read_tables(Source("copy.m", text.encode()))
    assert text.startswith("function mpc = case_1_odd_name\n% first\n% second\n")
    assert (again.base_mva, again.names("bus")) == (tables.base_mva, tables.names("bus"))
    assert {k: v.tolist() for k, v in again.matrices.items()} == {
        k: v.tolist() for k, v in tables.matrices.items()
    }
