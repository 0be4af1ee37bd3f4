"""Tables of the elements' positions."""

import numpy as np
import pytest

import sdenv

PLACES = [[0, 0, 0], [0.25, 0, 0], [0.5, 0.1, 0], [0.2, 0.4, 0]]
WAVELENGTH_M = 299792458 / 1.6e9
ROWS = ["0,0", "0.25,0", "0.5,0.1", "0.2,0.4"]


def positions(folder, *lines):
    (folder / "places.csv").write_text("\n".join(lines))
    return sdenv.Array(positions=folder / "places.csv", loss=0.01).positions


def labelled(labels):
    return [f"{label},{row}" for label, row in zip(labels, ROWS, strict=True)]


@pytest.mark.parametrize("column", ["No.", "element id", "Name", "note", "port"])
def test_labels_need_no_word(column, tmp_path):
    np.testing.assert_array_equal(positions(tmp_path, f"{column},x,y", *labelled("abcd")), PLACES)


@pytest.mark.parametrize("labels", [["2", "10", "1", "3"], ["P2", "P10", "P1", "P3"]])
def test_the_ports_numbers_give_the_order(labels, tmp_path):
    np.testing.assert_array_equal(positions(tmp_path, "Port,x,y", *labelled(labels)), np.take(PLACES, [2, 0, 3, 1], 0))


@pytest.mark.parametrize(("column", "word"), [("type", "patch"), ("element", "dipole")])
def test_a_column_of_words_is_reported(column, word, tmp_path):
    with pytest.warns(UserWarning, match=f"nothing is made of its column {column}"):
        np.testing.assert_array_equal(positions(tmp_path, f"{column},x,y", *labelled([word] * 4)), PLACES)


@pytest.mark.parametrize(
    ("column", "cells"),
    [("z_m", "0123"), ("unit", ["mm"] * 4), ("length", "1111"), ("tilt", ["", "", "4", ""]), ("port", "1122")],
)
def test_a_column_that_would_change_the_array_is_refused_until_it_is_a_note(column, cells, tmp_path):
    with pytest.raises(ValueError, match=f"nothing can be made of its column {column}.*note_{column}"):
        positions(tmp_path, f"{column},x,y", *labelled(cells))
    np.testing.assert_array_equal(positions(tmp_path, f"note_{column},x,y", *labelled(cells)), PLACES)


@pytest.mark.parametrize(
    ("header", "unit_m"),
    [
        ("Element positions in metres\nx,y", 1),
        ("Positions [mm]\nx,y", 1e-3),
        ("# Unit: cm\nx,y", 1e-2),
        ("x_m,y_m", 1),
        ("X (mm),Y (mm)", 1e-3),
        ("Dipoles of 93 mm\nx_wavelengths,y_wavelengths", WAVELENGTH_M),
        ("Positions in wavelengths of 187 mm\nx,y", WAVELENGTH_M),
    ],
)
def test_lengths_are_converted_at_the_carrier(header, unit_m, tmp_path):
    rows = [f"{x:.12f},{y:.12f}" for x, y, _ in np.array(PLACES) * WAVELENGTH_M / unit_m]
    np.testing.assert_allclose(positions(tmp_path, header, *rows), PLACES, atol=1e-9)


@pytest.mark.parametrize("last", ["Total,0.95,0.5", "Summe,1,1", ",0.95,0.5", "všechno,0.95,0.5", "avg,0.2375,0.125"])
@pytest.mark.parametrize("column", ["n", "port"])
def test_a_row_of_totals_is_no_element(column, last, tmp_path):
    with pytest.raises(ValueError, match=r"line 6: .*sum up the others"):
        positions(tmp_path, f"{column},x,y", *labelled("1234"), last)


def test_other_doubts(tmp_path):
    with pytest.raises(ValueError, match=r"line 6: .*sum up the others.*column port"):
        positions(tmp_path, "x,y", *ROWS, "0.95,0.5")
    assert len(positions(tmp_path, "port,x,y", *labelled("1234"), "5,0.95,0.5")) == 5
    with pytest.raises(ValueError, match=r"its title says 'mm'.*x_wavelengths"):
        positions(tmp_path, "Dipoles of 93 mm", "x,y", *ROWS)
    with pytest.raises(ValueError, match="line 2: the row 'Total'"):
        positions(tmp_path, "name,x,y", "Total,0.95,0.5", *labelled("abcd"))
    with pytest.raises(ValueError, match="257 rows are over the limit"):
        positions(tmp_path, "x,y", *(f"{index},0" for index in range(257)))
    assert len(positions(tmp_path, "x,y", "0,0", "1,0", "0,1", "1,1")) == 4
