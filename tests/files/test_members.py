"""The files behind an input are those that are read, and they are enough to read it again."""

import shutil
import warnings

import numpy as np
import pytest
import solver_files
from channel_files import write_deepmimo
from pattern_files import truth, write_cst, write_ffs, write_hfss
from scipy.io import savemat

from sdenv.files.members import members
from sdenv.files.patterns.formats import read_patterns
from sdenv.files.rays.formats import read_trace

PATTERNS = truth("m4_d020")[0]
STRANGERS = ("license.dat", "quote.docx", "passwords.txt", "budget.csv", "solver.out", "readme.txt", "params.json.bak")
WRITERS = {
    "cst": lambda folder: write_cst(folder, PATTERNS),
    "ffs": lambda folder: write_ffs(folder, PATTERNS),
    "hfss": lambda folder: write_hfss(folder, PATTERNS, [(0.0375 * n, 0) for n in range(4)]),
    "report": lambda folder: solver_files.write_report(folder, "wide"),
    "feko": lambda folder: solver_files.write_feko(folder, "across"),
    "nec": lambda folder: solver_files.write_nec(folder, "in_series"),
}


def add_strangers(folder):
    for name in STRANGERS:
        (folder / name).write_text("private")


def packed(path, folder):
    for file in members(path):
        shutil.copy(file, folder)
    return folder


@pytest.mark.parametrize("solver", WRITERS)
def test_a_solvers_folder_is_its_exports(solver, tmp_path, tmp_path_factory):
    WRITERS[solver](tmp_path)
    exports = sorted(tmp_path.iterdir())
    add_strangers(tmp_path)
    assert members(tmp_path) == exports
    with warnings.catch_warnings(action="ignore"):  # of the strangers
        original = read_patterns(tmp_path)
    np.testing.assert_array_equal(
        read_patterns(packed(tmp_path, tmp_path_factory.mktemp("copy")))[0].field, original[0].field
    )


def test_an_index_is_itself_and_the_files_that_it_lists(tmp_path):
    index = WRITERS["hfss"](tmp_path)
    exports = sorted(tmp_path.iterdir())
    shutil.copy(tmp_path / "e_1.ffd", tmp_path / "e_99.ffd")
    add_strangers(tmp_path)
    assert members(index) == members(tmp_path) == exports


def test_deepmimo_is_its_paths_to_users(tmp_path, tmp_path_factory):
    write_deepmimo(tmp_path)
    savemat(tmp_path / "tx_pos_t001_tx000_r000.mat", {"tx_pos": [[0.0, 0.0, 20.0]]})
    to_users = sorted(file for file in tmp_path.iterdir() if "_r001" not in file.name)
    add_strangers(tmp_path)
    (tmp_path / "inter_t001_tx000_r000.mat").write_text("not read")
    assert members(tmp_path) == to_users
    copy = packed(tmp_path, tmp_path_factory.mktemp("copy"))
    for transmitter in (0, 1):
        np.testing.assert_equal(read_trace(copy, transmitter).fields, read_trace(tmp_path, transmitter).fields)


def test_a_table_is_itself_and_a_strangers_folder_is_nothing(tmp_path):
    add_strangers(tmp_path)
    assert members(tmp_path / "budget.csv") == [tmp_path / "budget.csv"]
    assert members(tmp_path) == []


def test_a_port_in_another_form_is_not_lost_by_reading_or_by_packing(tmp_path):
    (WRITERS["cst"](tmp_path) / "farfield [13].txt").write_text("no header here")
    for read in (read_patterns, members):
        with pytest.raises(ValueError, match=r"\[13\]\.txt: it is named like a port's.*move it out"):
            read(tmp_path)
