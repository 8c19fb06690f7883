import pytest

from regfrt.support.numbers import interval, number, p_equals, p_value, percent


def ascii_minus(text):
    return text.replace("\N{MINUS SIGN}", "-")


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (0.13549, None, "0.135"),
        (1794.34, None, "1,794"),
        (-0.00001234, None, "-0.0000123"),
        (-0.0004, 3, "0.000"),
        (0, None, "0.00"),
        (3.2e200, 3, "3.20e+200"),
        (4.5e-15, None, "4.50e-15"),
        (2.2e-17, 12, "0"),
        (None, 2, "\N{EN DASH}"),
        (float("nan"), 2, "\N{EN DASH}"),
    ],
)
def test_number(value, decimals, text):
    assert ascii_minus(number(value, decimals)) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.04567, "0.0457"),
        (0.05, "0.0500"),
        (0.050004, "0.050004"),
        (0.049996, "0.0500"),
        (1 / 10001, "<0.0001"),
        (0.99996, ">0.9999"),
        (1, "1.0000"),
    ],
)
def test_a_p_value_is_never_rounded_across_the_level(value, text):
    assert p_value(value, alpha=0.05) == text


def test_a_p_value_in_a_sentence():
    assert p_equals(0.25).split() == ["p", "=", "0.2500"]
    assert p_equals(1e-6).split() == ["p", "<", "0.0001"]


def test_intervals():
    assert ascii_minus(interval((None, 0.25), 2)) == "(-∞, 0.25)"
    assert interval((1200.0, None), 0) == "(1,200; ∞)"
    assert interval((0.0002, 0.3), 3, apart_from=0) == "(0.0002, 0.3000)"
    assert interval((0.0, 0.3), 3, apart_from=0) == "(0.000, 0.300)"
    assert interval((2.2e-17, 0.3), 3, apart_from=0) == "(0.000, 0.300)"


def test_a_level_keeps_the_digits_that_it_was_given():
    assert (percent(1 - 0.025), percent(1 - 2 * 0.05), percent(1 / 3, 1)) == (
        "97.5%",
        "90%",
        "33.3%",
    )
