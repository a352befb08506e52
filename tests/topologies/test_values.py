import math
from decimal import Decimal

import pytest

from topologies import TopologyError, link_value
from topologies.errors import counted


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("cost", 3, 3.0),
        ("cost", "2.5", 2.5),
        ("cost", Decimal("0.1"), 0.1),
        ("cost", 1 / 3, 0.333333),
        ("cost", 1e9, 1e9),
        ("delay", "10ms", 10.0),
        ("delay", "100 \u00b5s", 0.1),
        ("delay", "1.5s", 1500.0),
        ("jitter", 0, 0.0),
        ("bandwidth", "1Gbps", 1000.0),
        ("bandwidth", "64 kbit/s", 0.064),
        ("bandwidth", "10M", 10.0),
        ("bandwidth", None, None),
        ("bandwidth", 0, None),
        ("bandwidth", math.inf, None),
        ("bandwidth", "none", None),
        ("loss", "7%", 0.07),
        ("reorder", 1, 1.0),
    ],
)
def test_values_come_in_the_standard_unit(name, given, expected):
    value = link_value(name, given)
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("cost", 0, "cost must be positive"),
        ("cost", -1, "cost must be positive"),
        ("cost", math.nan, "cost must be a finite"),
        ("cost", "inf", "cost must be a finite"),
        ("cost", 1e-7, "between 0.000001"),
        ("cost", 2e9, "and 1e9"),
        ("cost", 10**400, "too large"),
        ("cost", True, "cannot read cost"),
        ("cost", None, "cannot read cost"),
        ("cost", "5ms", "cannot read cost"),
        ("delay", -1, "between 0 ms"),
        ("delay", "1Gbps", "cannot read delay"),
        ("bandwidth", -5, "positive"),
        ("bandwidth", "10MB/s", "in bits"),
        ("loss", 10, "between 0 and 1"),
        ("dealy", 1, "did you mean delay"),
    ],
)
def test_bad_values_are_refused_by_name(name, given, cause):
    with pytest.raises(TopologyError, match=cause):
        link_value(name, given)


def test_counts_have_thousands_separators():
    assert [counted(n, "link") for n in (0, 1, 12_000)] == ["0 links", "1 link", "12,000 links"]
