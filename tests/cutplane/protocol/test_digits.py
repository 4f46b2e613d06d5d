import numpy as np
import pytest

from cutplane.errors import ReplyError
from cutplane.protocol.digits import Digits
from cutplane.protocol.replies import ReplyChecker

FORMATS = {"%g": "6 significant digits", "%.8g": "8 significant digits", "%f": "6 decimals", "%.4f": "4 decimals"}


def printed(format_, numbers):
    return [float(format_ % number) for number in numbers]


@pytest.mark.parametrize("format_", FORMATS)
def test_the_error_covers_the_rounding(format_):
    random = np.random.default_rng(0)
    for scale in (0.1, 1, 1e3):
        numbers = scale * random.normal(size=50) * 10 ** random.uniform(-1, 1, size=50)
        digits = Digits.seen_in(short := printed(format_, numbers))
        assert digits.description == FORMATS[format_]
        assert 0.5 < (np.abs(short - numbers) / digits.error(short)).max() <= 1


@pytest.mark.parametrize("numbers", [[], [0, 1, -123456, 1e9], [0.5, 0.0625], [19.99, 0.1, 0.035], [0.1234, 1 / 3]])
def test_exact_and_full_numbers_have_no_error(numbers):
    digits = Digits.seen_in(numbers)
    assert not digits and not digits.error(numbers).any()


@pytest.mark.parametrize("format_", ["%g", "%f", "%.4f"])
def test_a_reply_may_miss_its_query_by_its_rounding_and_no_more(format_):
    random = np.random.default_rng(0)
    for _ in range(100):
        normal = random.normal(size=5)
        unit, radius = normal / np.linalg.norm(normal), random.uniform(1, 3)
        query = {"x": (1 + 1e-9) * radius * unit, "direction": unit, "threshold": radius}
        point = printed(format_, radius * unit)

        def replies(slip, unit=unit, radius=radius, point=point):
            [b], [bound] = printed(format_, [radius + slip]), printed(format_, [radius - slip])
            yield "separation", {"feasible": False, "cuts": [{"a": printed(format_, unit), "b": b}]}
            yield "optimization", {"point": point, "bound": bound}
            yield "violation", {"point": printed(format_, (radius - slip) * unit)}

        for kind, reply in replies(slip=0):
            assert ReplyChecker(kind, 5).check(query, reply).keys() == reply.keys()
        for kind, reply in replies(slip=1e-3):
            with pytest.raises(ReplyError):
                ReplyChecker(kind, 5).check(query, reply)


def test_whole_numbers_are_forgiven_nothing():
    with pytest.raises(ReplyError, match="removes x"):
        ReplyChecker("separation", 1).check(
            {"x": [1 - 1e-7]}, {"feasible": False, "cuts": [{"a": [123456], "b": 123456}]}
        )
