"""Each test follows a message's advice as it is printed, and checks the fills that result."""

import csv
import io
import re
import shlex
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import QUICK, refusal, run, write

ROWS = np.arange(60)
BELL = np.random.default_rng(0).normal(size=60)
_FLAG = r"--[a-z-]+ (?:'[^']*'|\S+?(?=[.,]?(?:\s|$)))"


def advice(message, lead):
    """Return the flags that a message gives after these words, as a shell would split them."""
    found = re.search(rf"{lead}.*?[Pp]ass ({_FLAG}(?: {_FLAG})*)", message)
    assert found, message
    return shlex.split(found[1])


class Trial:
    """A file of these columns, followed by a row of gaps in all of them."""

    def __init__(self, folder, **columns):
        table = pd.DataFrame(
            {name: [*cells, None] for name, cells in columns.items()}, dtype=object
        )
        self.data = write(folder / "data.csv", table.assign(k=1).to_csv(index=False))
        self.model = folder / "m.fcf"
        self.command = ("train", self.data, "-o", self.model, *QUICK)

    def train(self, *flags):
        return run(*self.command, *flags).said

    def filled(self, *flags):
        text = run("impute", self.model, self.data, *flags).text
        return list(csv.DictReader(io.StringIO(text)))


def spoiled(values, *cells):
    """Put these cells, in turn, in every sixth row."""
    return [x if at % 6 else cells[at // 6 % len(cells)] for at, x in enumerate(values)]


def test_a_sentinel_becomes_a_gap_in_its_own_column(tmp_path):
    co = spoiled((2 + BELL / 2).round(1), -200)
    trial = Trial(tmp_path, **{"co (mg)": co, "change": 10 * ROWS - 200, "t": spoiled(ROWS, 9999)})
    flags = advice(trial.train(), "far from all others")
    assert flags == ["--missing", "co (mg)=-200", "--missing", "t=9999"]
    assert "far from" not in trial.train(*flags)
    rows = trial.filled()
    assert all(0 < float(row["co (mg)"]) < 4 and int(row["t"]) < 60 for row in rows)
    assert rows[0]["change"] == "-200"


def test_units_are_kept_and_spellings_of_a_gap_are_no_fills(tmp_path):
    power = spoiled([f"{40 + n / 2} bhp" for n in ROWS], "null bhp")
    trial = Trial(tmp_path, power=power, job=["n/a", "nan", "n/a", "clerk"] * 15)
    trial.train()
    for row in trial.filled():
        assert re.fullmatch(r"[4-6]\d(\.\d)? bhp", row["power"])
        assert row["job"] == "clerk"


def test_a_word_that_may_be_a_gap(tmp_path):
    trial = Trial(tmp_path, element=["Na", "Na", "K"])
    said = trial.train()
    assert trial.filled()[-1]["element"] == "Na"
    trial.train(*advice(said, "spelled like a gap"))
    assert {row["element"] for row in trial.filled()} == {"K"}


def test_codes_become_dates_and_identifiers(tmp_path):
    visits = [f"{day:%Y%m%d}" for day in pd.date_range("2022-08-07", periods=60, freq="11D")]
    trial = Trial(tmp_path, visit=visits, customer_id=500_100 + 7 * ROWS)
    said = trial.train()
    trial.train(*advice(said, "look like dates"), *advice(said, "look like identifiers"))
    last = trial.filled()[-1]
    assert 2022 <= datetime.strptime(last["visit"], "%Y%m%d").year <= 2024
    assert last["customer_id"] == ""


def test_two_spellings_of_dates_are_one_column(tmp_path):
    opened = [f"{n % 9 + 1}/{13 + n % 9}/2013" if n % 2 else f"0{n % 9 + 1}-05-13" for n in ROWS]
    trial = Trial(tmp_path, opened=opened)
    assert "2013-01-05 to 2013-09-21" in run(*trial.command).text
    *known, last = (row["opened"] for row in trial.filled())
    assert known == opened
    assert re.fullmatch(r"\d/\d+/2013", last)


def test_typed_answers_are_listed_at_once_and_can_be_filled(tmp_path):
    area, leave = list(600 + 7 * ROWS), list(20 + ROWS % 15)
    area[3:7], leave[9] = ["905 - 1205", "big", "ca. 700", "700ish"], "unlimited"
    trial = Trial(tmp_path, area=area, leave=leave)
    message = refusal(*trial.command)
    assert 'row 5, column "area"' in message
    assert 'row 11, column "leave"' in message
    flags = advice(message, "Fix the cells")
    assert "4 cells, in rows 5, 6, 7 and 8" in trial.train(*flags)
    assert flags == advice(refusal("impute", trial.model, trial.data), "Fix the cells")
    assert all(row["area"].isdigit() and row["leave"].isdigit() for row in trial.filled(*flags))


def test_stray_words_may_be_categories(tmp_path):
    trial = Trial(tmp_path, size=[*(100 + ROWS % 15), "XL"])
    trial.train(*advice(refusal(*trial.command), "as a gap, or"))
    assert trial.filled()[-2]["size"] == "XL"


def test_text_that_is_mostly_numbers(tmp_path):
    trial = Trial(tmp_path, years=spoiled(ROWS % 5 + 1, "<1", "a while"))
    flags = advice(trial.train(), "looks like numbers")
    trial.train(*flags)
    assert all(1 <= float(row["years"]) <= 5 for row in trial.filled("--invalid", "impute"))


@pytest.mark.parametrize(
    ("cells", "lead", "pattern"),
    [
        ([f"2024-03-{n % 28 + 1:02}" for n in ROWS], "look like dates", r"2024-03-\d\d"),
        ([f"PT{n + 1}H" for n in ROWS], "look like durations", r"P[\dDTH]+"),
    ],
    ids=["date", "duration"],
)
def test_text_in_a_typed_file_gets_its_kind(cells, lead, pattern, tmp_path):
    trial = Trial(tmp_path, when=cells)
    pd.read_csv(trial.data).to_parquet(trial.data)
    assert "Note: Taken as text" not in trial.train(*advice(trial.train(), lead))
    assert re.fullmatch(pattern, trial.filled()[-1]["when"])


def test_a_clock_reading_is_a_duration_if_it_is_named(tmp_path):
    trial = Trial(tmp_path, lap=[f"1:{n:02}:00" for n in ROWS])
    trial.train("--kind", "lap=duration")
    assert re.fullmatch(r"0?1:[1-4]\d:00", trial.filled()[-1]["lap"])


def test_a_column_that_was_left_out_can_be_modelled(tmp_path):
    names = [f"u{n}" for n in ROWS]
    trial = Trial(tmp_path, COL=names)
    said = trial.train()
    assert trial.filled()[-1]["COL"] == ""
    trial.train(*advice(said, "Left out"))
    assert trial.filled()[-1]["COL"] in names


def test_a_file_without_a_header(tmp_path):
    data = write(tmp_path / "data.csv", "8,88,0.47\n8,,0.47\n")
    command = ("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    run(*command, *advice(refusal(*command), "looks like data"))
    assert run("impute", model, data).text == "8,88,0.47\n" * 2


@pytest.mark.parametrize("rows", ["Total,,5\na,x,5\nb,x,5\n", "a,x,5\nb,x,5\nTotal,,5\n"])
def test_a_record_that_was_taken_for_totals(rows, tmp_path):
    data = write(tmp_path / "data.csv", f"firm,land,n\n{rows}")
    said = run("train", data, "-o", model := tmp_path / "m.fcf", *QUICK).said
    assert "Total,x,5" in run("impute", model, data, *advice(said, "If it is a record")).text


def test_rows_that_were_not_seen_to_be_a_header_or_a_footer(tmp_path):
    records = "".join(f"a,{40 + n}\n" for n in ROWS)
    data = write(tmp_path / "data.csv", f"firm,weight\n,kg\n{records}b,\nthe end\nbye\n")
    command = ("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    footer = advice(refusal(*command), "If the records end")
    run(*command, *footer, *advice(refusal(*command, *footer), "If the records start"))
    text = run("impute", model, data, *footer).text
    assert re.fullmatch(rf"firm,weight\n,kg\n{records}b,\d\d\nthe end\nbye\n", text)


def test_numbers_with_a_unit_may_have_a_decimal_comma(tmp_path):
    records = "".join(f"1;{40 + n},5 kg\n" for n in ROWS)
    data = write(tmp_path / "data.csv", f"k;weight\n{records}1;\n")
    run("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    assert re.fullmatch(r"1;\d\d(,\d)? kg", run("impute", model, data).text.splitlines()[-1])


def test_a_point_before_a_unit_may_mark_thousands(tmp_path):
    records = "".join(f"1;{40 + n}.500 km\n" for n in ROWS)
    data = write(tmp_path / "data.csv", f"k;driven\n{records}")
    command = ("train", data, "-o", tmp_path / "m.fcf", *QUICK)
    assert "--decimal comma" in refusal(*command)
    assert "40,500 to 99,500" in run(*command, "--decimal", "comma").text


def test_months_in_digits_and_dates_that_stand_for_no_end(tmp_path):
    months = [202_001 + 100 * (n // 12) + n % 12 for n in ROWS]
    ends = spoiled([f"2024-03-{n % 28 + 1:02}" for n in ROWS], "9999-12-31")
    trial = Trial(tmp_path, month=months, valid_to=ends)
    said = trial.train()
    trial.train(*advice(said, "look like months"), *advice(said, "9999-12-31"))
    last = trial.filled()[-1]
    assert (int(last["month"]) in months, last["valid_to"]) == (True, "")


def test_times_of_day_are_not_taken_for_dates(tmp_path):
    assert "dates" not in Trial(tmp_path, at=[f"{n % 24}.00.00" for n in ROWS]).train()
