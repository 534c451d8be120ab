from math import inf

import pytest

from popspec.dsl.plan.labels import (
    Interval,
    has_known_order,
    out_of_order,
    overlapping,
    read_interval,
    read_intervals,
    true_order,
)


@pytest.mark.parametrize(
    ("label", "low", "high"),
    [
        ("Under 5 years", 0, 5),
        ("< 1 year", 0, 1),
        ("5 to 9 years", 5, 10),
        ("00–04 years", 0, 5),
        ("18 and 19 years", 18, 20),
        ("20 years", 20, 21),
        ("15 to under 20", 15, 20),
        ("85 years and over", 85, inf),
        ("Age 65 or older", 65, inf),
        ("Y_LT1", 0, 1),
        ("Y15T19", 15, 20),
        ("Y_GE85", 85, inf),
        ("Less than $10,000", 0, 10_000),
        ("$10,000 to $14,999", 10_000, 15_000),
        ("$200,000 or more", 200_000, inf),
        ("10.0 to 14.9 percent", 10, 15),
        ("0.5-<1", 0.5, 1),
    ],
)
def test_an_interval(label, low, high):
    assert read_interval(label) == Interval(low, high)


@pytest.mark.parametrize("label", ["Total", "Y_OPEN", "2019-20", "9-5", "Over 65", "Zone 5", "5 to", "9" * 500])
def test_no_interval(label):
    assert read_interval(label) is None


def test_shared_ends_belong_to_the_later_interval():
    assert read_intervals(["0-5", "5-10", "10-15"]) == [Interval(0, 5), Interval(5, 10), Interval(10, 15)]
    assert read_intervals(["0-0.5", "0.5-1", "1-1.5"]) == [Interval(0, 0.5), Interval(0.5, 1), Interval(1, 1.5)]
    assert read_intervals(["2015-2020", "2020-2025"]) == [Interval(2015, 2020), Interval(2020, 2025)]
    assert overlapping(["5-10", "10-14"]) == ("5-10", "10-14")
    assert overlapping(["<5", "5-10", "10-15", "15+"]) is None
    assert overlapping(["0-4", "5-10", "10-14", "15+"]) == ("5-10", "10-14")
    assert overlapping(["0-17", "18+", "65+"]) == ("18+", "65+")


def test_a_list_that_is_out_of_order():
    assert out_of_order(["0-4", "10-14", "5-9", "15+", "Unknown"]) == ("10-14", "5-9")
    assert out_of_order(["0", "10", "15", "5"]) == ("15", "5")
    assert out_of_order(["10+", "5-9", "0-4"]) is out_of_order(["2", "1", "3"]) is out_of_order(["b", "a", "c"]) is None


def test_plain_numbers_are_lower_edges_and_units_do_not_mix():
    assert read_intervals(["5", "0", "1"]) == [Interval(5, inf), Interval(0, 1), Interval(1, 5)]
    assert read_intervals(["Under 6 months", "1 to 4 years"]) == [None, None]


@pytest.mark.parametrize(
    "labels",
    [
        ["Under 1 year", "1 year", "2 to 9 years", "10 years and over"],
        ["Less than $10,000", "$10,000 to $99,999", "$100,000 or more"],
        ["Y_LT1", "Y1", "Y2", "Y_GE3"],
        ["Q4 2020", "Q1 2021"],
        ["Jan", "Feb", "Sept"],
        ["December 2019", "April 2020"],
        ["12/1/2019", "1/15/2020"],
        ["31.12.2019", "1.1.2020"],
        ["July 1, 2019", "April 1, 2020"],
        ["2020M9", "2020M10"],
        ["wave 9", "wave 10"],
    ],
)
def test_labels_get_their_true_order(labels):
    assert true_order(labels[::-1]) == true_order(sorted(labels)) == labels and has_known_order(labels)


@pytest.mark.parametrize(
    "labels",
    [["high", "low"], ["0-4", "5-9", "Unknown"], ["1/2/2020", "2/1/2020"], ["week 1 of 2021", "week 9 of 2020"]],
)
def test_labels_with_no_known_order(labels):
    assert true_order(labels[::-1]) == labels and not has_known_order(labels)
