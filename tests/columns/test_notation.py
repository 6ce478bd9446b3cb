from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faircut.columns.status import Unreadable
from faircut.columns.text.notation import (
    Notation,
    agree,
    learn,
    read_boolean,
    read_number,
    write_text,
)


@pytest.mark.parametrize(
    ("cell", "decimal", "number"),
    [
        (" 12 ", None, 12),
        ("+1.50", None, 1.5),
        ("-.5", None, -0.5),
        ("1e-300", None, 1e-300),
        ("\u22123", None, -3),
        ("1.234", None, 1.234),
        ("1 234", None, 1234),
        ("9007199254740993", None, 2**53 + 1),
        ("9007199254740993.0", None, 2**53 + 1),
        ("1,234,567.8", ".", 1234567.8),
        ("12,34,567", ".", 1234567),
        ("1'234.5", ".", 1234.5),
        ("1,5", ",", 1.5),
        ("1.234", ",", 1234),
        ("1\u00a0234,5", ",", 1234.5),
        ("1,5E-3", ",", 0.0015),
        (Decimal("2.50"), ",", 2.5),
    ],
)
def test_numbers_are_read_exactly(cell, decimal, number):
    assert read_number(cell, decimal) == number


@pytest.mark.parametrize(
    ("cell", "decimal", "code"),
    [
        *(
            (cell, None, "unreadable")
            for cell in ("12k", "1_000", "0x10", "-", ".", "e5", True, [1])
        ),
        ("1,5", ".", "unreadable"),
        ("1.5", ",", "unreadable"),
        ("1,234", None, "ambiguous"),
        *(
            (cell, None, "infinite")
            for cell in ("inf", "-Infinity", "1e999", float("inf"), 10**400)
        ),
        ("9" * 5000, None, "infinite"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_finite_number_is_refused(cell, decimal, code):
    with pytest.raises(Unreadable) as raised:
        read_number(cell, decimal)
    assert raised.value.code == code


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([None, ".", ","]))
def test_a_written_number_reads_back(number, decimal):
    assert read_number(write_text(number, Notation(decimal)), decimal) == number


def test_booleans_have_many_spellings():
    assert all(read_boolean(cell) for cell in ("TRUE", " Yes", "y", "t", "1", "1.0", 1, True))
    assert not any(read_boolean(cell) for cell in ("False", "NO", "n", "f", "0", 0.0, False))
    for cell in ("maybe", 2, "no.0"):
        with pytest.raises(Unreadable):
            read_boolean(cell)


@pytest.mark.parametrize(
    ("texts", "learned"),
    [
        (["1,234", "2,5"], Notation(decimal=",")),
        (["1,234", "1,234,567"], Notation(decimal=".")),
        (["1.234", "0.123"], Notation(decimal=".")),
        (["1,234", "17", None], Notation()),
        (["YES", "NO"], Notation(booleans=("NO", "YES"))),
        (["01/02/2024", "13/02/2024"], Notation(day_first=True, layout="13/02/2024")),
        (["1/2/2024", "12/13/2024"], Notation(day_first=False, layout="1/2/2024")),
    ],
)
def test_a_notation_is_learned_only_from_proof(texts, learned):
    assert learn(texts) == learned


def test_what_the_user_says_outweighs_the_cells():
    learned = learn(["2,5", "13/02/2024"], Notation(decimal=".", day_first=False))
    assert (learned.decimal, learned.day_first) == (".", False)


def test_a_column_without_proof_follows_the_others_only_if_they_agree():
    assert agree({"a": Notation(","), "b": Notation()})["b"].decimal == ","
    assert agree({"a": Notation(","), "b": Notation()}, Notation("."))["b"].decimal is None


@pytest.mark.parametrize(
    ("texts", "numbers", "written"),
    [
        (["$1,234.50", "-$2", "($3.25)", "$(4.00)", "5"], [1234.5, -2, -3.25, -4, 5], "-$7.5"),
        (["1.234,50\u00a0€", "-2 €"], [1234.5, -2], "-7,5\u00a0€"),
        (["12.5%", "-3%"], [12.5, -3], "-7.5%"),
        (["(1.59)", "2.5"], [-1.59, 2.5], "-7.5"),
    ],
)
def test_a_columns_currency_or_percent_sign_is_read_and_copied(texts, numbers, written):
    notation = learn(texts[:1])
    assert [notation.number(text) for text in texts] == numbers
    assert write_text(-7.5, notation) == written


def test_another_currency_is_not_taken_for_the_columns_own():
    with pytest.raises(Unreadable, match='"£3" is not a number'):
        learn(["$1", "$2", "£3"]).number("£3")
    assert learn(["(1)", "(2)"]).unit is None
