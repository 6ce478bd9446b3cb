"""A model remembers how its training file was read, and yields to a file that differs."""

import pytest

from tests.cli.running import run, trained

MOSCOW = "Москва"


@pytest.mark.parametrize(
    ("training", "flags", "given", "expected"),
    [
        ("8,0.5\n8,0.5\n", "--header-row 0", "8,\n", "8,0.5\n"),
        ("a~b\n8~x\n", "--separator '~'", "a~b\n8~\n", "a~b\n8~x\n"),
        ("a\tb\n8\tx\n", "--separator tab", "a\tb\n8\t\n", "a\tb\n8\tx\n"),
        ("p,q\na,b\n8,x\n", "--header-row 2", "p,q\na,b\n8,\n", "p,q\na,b\n8,x\n"),
        ("a,b\nkg,\n8,x\n", "--skip-rows 1", "a,b\nkg,\n8,\n", "a,b\nkg,\n8,x\n"),
        ("a;b\n1.234;7\n", "--decimal comma", "a;b\n1.234;\n", "a;b\n1.234;7\n"),
        ("a,b\n01/02/2024,x\n", "--day-first", "a,b\n01/02/2024,\n", "a,b\n01/02/2024,x\n"),
        (f"a,b\n{MOSCOW},x\n", "--encoding cp1251", f"a,b\n{MOSCOW},\n", f"a,b\n{MOSCOW},x\n"),
    ],
)
def test_impute_does_not_ask_again(training, flags, given, expected, tmp_path):
    model = trained(tmp_path, training.encode("cp1251"), *flags.replace("'", "").split())
    result = run("impute", model, "-", stdin=given.encode("cp1251"))
    assert result.data == expected.encode("cp1251")
    assert f"It was read with {flags}, as the model's training file was." in result.said
    assert "outside the training range" not in result.said


@pytest.mark.parametrize(
    ("training", "flags", "given", "expected"),
    [
        ("8,5,0.5\n", "--header-row 0", "0,1,2\n8,5,\n", "0,1,2\n8,5,0.5\n"),
        ("a~b\n8~x\n", "--separator ~", "a,b\n8,\n", "a,b\n8,x\n"),
        ("p,q\na,b\n8,x\n", "--header-row 2", "a,b\n8,\n", "a,b\n8,x\n"),
        ("a,b\nkg,\n8,x\n", "--skip-rows 1", "a,b\n8,\n8,\n", "a,b\n8,x\n8,x\n"),
        ("a;b\n1.234;7\n", "--decimal comma", '{"a":1.234}', '{"a":1.234,"b":7}\n'),
        ("a,b\nz,x\n", "--encoding cp1251", f"a,b\n{MOSCOW},\n", f"a,b\n{MOSCOW},x\n"),
    ],
)
def test_a_file_that_differs_is_read_as_it_is(training, flags, given, expected, tmp_path):
    model = trained(tmp_path, training, *flags.split())
    result = run("impute", model, "-", stdin=given.encode())
    assert result.text == expected
    assert "It was read with" not in result.said
