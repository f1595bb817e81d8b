import re

import numpy as np
import openpyxl
import pytest

from wpcn_torch import InputError, InputWarning
from wpcn_torch.fitting.points import DISTORTION, HARVESTER, Column, read_points

ROWS = "0.5,0.25\n10,4.5\n1250,20\n"
HEADER = "Pin (mW),Pout (mW)\n"
CLEAN = HEADER + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
WATTS = [[0.5e-3, 10e-3, 1.25], [0.25e-3, 4.5e-3, 20e-3]]


@pytest.fixture
def read(tmp_path):
    def read(text, first=(), second=(), curve=HARVESTER, decimal=None, encoding="utf-8", where=()):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return np.array(read_points(tmp_path / "p.csv", curve, (Column(*first), Column(*second)), decimal, where)[:2])

    return read


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", separator) for separator in (",", ", ", ";", "\t", " | ", " ", "    ")),
        *(GERMAN.replace(";", separator) for separator in (";", "\t", " ")),
        GERMAN.replace("1250", "1.250"),
        GERMAN.replace("1250", "1\u202f250,0"),
        "sep=;\r\n" + GERMAN.replace("\n", ";;\r\n"),
        HEADER + '"0,5","0,25"\n10,"4,5"\n1250,20',
        CLEAN.replace("1250", '"1,250"'),
        CLEAN.replace("1250", "1.25E+03"),
        "Rectifier 2, at 915 MHz\nLoad,100\n,\n" + CLEAN + "\nMeasured on the bench\n",
        "# pin_mw, pout_mw\n" + ROWS.replace(",", " "),
        "Input power (mW) Output power (mW)\n" + ROWS.replace(",", " "),
        "RF input,DC output\n[mW],[mW]\n" + ROWS,
        "P_in / mW,Harvested power in milliwatts\n" + ROWS,
        "PIN_MW,POUT_MW\n" + ROWS,
        *(f"Pin (mW),Pout {unit}\n" + ROWS for unit in ("(m W)", "[m-W]", "in milli watts", "/ m W", "(M W)")),
        '"Rectifier B\nat 25 C",\n"Pin\n(mW)","Efficiency\n%"\n0.5,50\n10,45\n1250,1.6\n',
        'Pin (mW);Pout (mW);note\r\n0,5;0,25;"warm,\n3;4"\r\n10;4,5;\r\n1250;20;\r\n',
        HEADER + "# Monday, before lunch\n# 0.1,0.01\n" + ROWS,
        "PinmW,PoutmW\n" + ROWS,
        HEADER + "1250,20\n\n# again\n" + HEADER + "10,4.5\n0.5,0.25\n",
        "Pout (mW),Pin (mW)\n0.25,0.5\n4.5,10\n20,1250\n",
        "in,out\n500 µW,250uW\n10 dBm,4.5 mW\n1.25 W,0.02 W\n",
        "Pin (mW),Efficiency at 25 C (%)\n0.5,50\n10,45\n1250,1.6\n",
        "PCE,Pin (mW)\n50%,0.5\n45%,10\n1.6%,1250\n",
        "n,Pin (mW),Vout (V),Pout (mW),Efficiency (%)\n1,0.5,1,0.25,1\n2,10,2,4.5,1\n3,1250,3,20,1\n",
        'Pin (mW),Pout (mW),note\n0.5,0.25,"18 C, 33 m, 5"\n10,4.5,"18 C, 33 m, 5"\n1250,20,"18 C, 33 m, 5"\n',
        CLEAN.replace("10,", "１０,"),
    ],
)
def test_a_table_as_people_save_it(read, text):
    np.testing.assert_allclose(read(text), WATTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_microwatts_in_any_encoding(read, encoding):
    np.testing.assert_allclose(1e3 * read(CLEAN.replace("mW", "µW"), encoding=encoding), WATTS)


def test_a_workbook_is_read_as_it_shows(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "p.xlsx"
    book.active.append(["Notes on the bench", 2024])
    points = book.create_sheet("915 MHz")
    for row in (["Rectifier B"], [], [None, "Pin\n(mW)", "Efficiency"], [1, 0.5, 0.5], [2, 10, 0.45], [3, 1250, 0.016]):
        points.append(row)
    for cell in points["C"][3:]:
        cell.number_format = "0.0%"
    book.save(path)
    found = read_points(path, HARVESTER, (Column(), Column()))
    np.testing.assert_allclose(found[:2], WATTS)
    book.copy_worksheet(points).title = "868 MHz"
    book.save(path)
    with pytest.raises(InputError, match=r"'915 MHz', '868 MHz'. Choose one with --sheet"):
        read_points(path, HARVESTER, (Column(), Column()))
    assert read_points(path, HARVESTER, (Column(), Column()), page="868 MHz")[0].tolist() == WATTS[0]


def test_units_and_columns_may_be_stated(read):
    np.testing.assert_allclose(read(ROWS, (None, "mW"), (None, "MW")), WATTS)
    text = "Pin (mW),A (mW),B (mW)\n" + ROWS.replace(",", ",1,")
    with pytest.raises(InputError, match=r"several columns.*--output-column"):
        read(text)
    np.testing.assert_allclose(read(text, ("1",), ("b",)), WATTS)
    with pytest.warns(InputWarning, match="although its heading says mW"):
        np.testing.assert_allclose(read(CLEAN, (None, "W"), (None, "W")) / 1e3, WATTS)


@pytest.mark.parametrize(("mark", "decimal", "group"), [(",", "comma", "point"), (".", "point", "comma")])
def test_a_mark_that_may_group_digits_is_not_guessed(read, mark, decimal, group):
    text = f"in (W);out (W)\n500;1\n1{mark}250;2\n"
    with pytest.raises(InputError, match=r"line 3.*may mean 1\.25 or 1250.*--decimal"):
        read(text)
    assert read(text, decimal=decimal)[0].tolist() == [1.25, 500]
    assert read(text, decimal=group)[0].tolist() == [500, 1250]


@pytest.mark.parametrize("row", ["3,", ",3", "3,NaN", "n/a,n/a", "3,#N/A", "#DIV/0!,3", "3,#DIV/0!", "#WERT!,#NV"])
@pytest.mark.parametrize("place", [1, 2])
def test_a_row_with_a_missing_value_is_left_out_with_a_warning(read, row, place):
    lines = CLEAN.splitlines()
    with pytest.warns(InputWarning, match=f"line {place + 1}"):
        np.testing.assert_allclose(read("\n".join([*lines[:place], row, *lines[place:]])), WATTS)


def test_a_row_of_totals_is_left_out(read):
    with pytest.warns(InputWarning, match="line 5"):
        np.testing.assert_allclose(read(CLEAN.replace("\n", ",\n") + "1260.5,24.75,Total\n"), WATTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no two columns"),
        (HEADER, "no two columns"),
        (ROWS, "--input-unit"),
        ("Pin (mW),Vout (V)\n" + ROWS, "--output-unit"),
        ("S (mW/cm2),Pout (mW)\n" + ROWS, "--input-unit"),
        *((f"Pin (mW),Pout {unit}\n" + ROWS, "--output-unit") for unit in ("(?W)", "(f W)", "(W x 10^-3)", "at 5 mW")),
        ("Pin (mW),PCE (%)\n1,-20\n2,50", "line 2: '-20' is negative"),
        ("n,Pin (dBm),PCE (%)\n1,(9),5\n2,(3),50\n3,1,55", r"line 2: '\(9\)' is not a number"),
        (CLEAN.replace("4.5", "4.S"), "line 3: '4.S' is not a number"),
        (CLEAN.replace("0.25", "inf"), "line 2: 'inf'"),
        (CLEAN + "Pin (W),Pout (W)\n" + ROWS, "line 5"),
        (HEADER + "0,5,0,25\n1,5,0,75\n", "decimal commas"),
        (CLEAN.replace("4.5", "4,5"), "line 3 has more cells"),
        (CLEAN.replace("0.5", "-10"), r"line 2: '-10' is negative. Is column 1 .* in dBm"),
        (CLEAN.replace("Pin (mW)", "Pin (dBm)"), "line 4: '1250' would be 1e.122 W"),
        ("PK\x03\x04\0", "not a text file"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=rf"p\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    "column", ["EVM (%)\n20,10", "EVM (dB)\n20,-20", "IMD (dBc)\n20,-20", "Distortion (dBm)\n20,0"]
)
def test_distortion_as_a_power_or_a_ratio(read, column):
    np.testing.assert_allclose(read(f"Pout (dBm),{column}", curve=DISTORTION), [[0.1], [0.001]])


def test_a_positive_distortion_ratio_is_read_as_below_the_signal(read):
    with pytest.warns(InputWarning, match="below the signal"):
        np.testing.assert_allclose(read("Pout (dBm),ACLR (dBc)\n20,20", curve=DISTORTION), [[0.1], [0.001]])


def test_an_amplifiers_output_is_preferred_to_its_input(read):
    assert read("Pin (W),Pout (W),EVM (%)\n1,100,10", curve=DISTORTION)[0] == 100
    with pytest.warns(InputWarning, match="amplifier's input"):
        read("Pin (W),EVM (%)\n1,10", curve=DISTORTION)


@pytest.mark.parametrize(("unit", "watts"), [("µ W", 1e-5), ("$\\mu$W", 1e-5), ("ÂµW", 1e-5), ("dB m", 1e-2)])
def test_a_unit_in_pieces(read, unit, watts):
    assert read(f"Pin (W),Pout ({unit})\n1,10")[1] == pytest.approx(watts)


@pytest.mark.parametrize("unit", ["%", "uW"])
def test_a_point_just_below_zero_is_zero(read, unit):
    with pytest.warns(InputWarning, match="read as 0.*line 2"):
        assert read(f"Pin (dBm),Output ({unit})\n-14,-0.03\n-10,50")[1] == pytest.approx([0, 50e-6])


def bands(labels, interleaved=False, heading="band"):
    """Two curves on different inputs, of 10% and 20% efficiency."""
    rows = [(2 * step + band + 1, band) for band in (0, 1) for step in range(4)]
    lines = [f"{labels[band]},{power},{10 * (band + 1)}" for power, band in (sorted(rows) if interleaved else rows)]
    return "\n".join([f"{heading},Pin (W),Efficiency (%)", *lines])


@pytest.mark.parametrize(
    "text",
    [
        bands(["868.0", "915.0"]),
        bands(["868 MHz", "915 MHz"], interleaved=True),
        re.sub(r"(868|915)(?=,[3-8])", "", bands(["868", "915"])),
    ],
    ids=["blocks", "interleaved", "merged cells"],
)
def test_several_curves_are_named_and_one_is_chosen(read, text):
    with pytest.raises(InputError, match=r"column 1 \('band'\) tells several curves apart: 868.*915.*--where band="):
        read(text)
    np.testing.assert_allclose(read(text, where=["band=915"]), [[2, 4, 6, 8], [0.4, 0.8, 1.2, 1.6]])
    assert read(text, where=["1=all"]).shape == (2, 8)
    with pytest.raises(InputError, match=r"no row has '950'.*only 868"):
        read(text, where=["band=950"])


def test_repeated_runs_are_pooled_with_a_warning(read):
    with pytest.warns(InputWarning, match="repeated measurements"):
        assert read(bands([1, 2], heading="run")).shape == (2, 8)


def test_a_reading_that_flickers_is_no_second_curve(read):
    assert read(bands([24, 25], interleaved=True, heading="T (C)")).shape == (2, 8)
