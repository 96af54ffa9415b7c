import numpy as np
import pytest

import orelink as ol
from support import Bin, driven

ERRORS = {"input.value": 0.3, "block.residence_time": "2 s"}


def test_the_errors_of_a_product_add_in_squares_and_the_samples_agree():
    found = ol.uncertainty(driven(Bin(), 2.0), ERRORS, ["block.mass"], samples=600, deviations=3)

    assert (found.values["block.mass"], found.errors["block.mass"]) == pytest.approx((20, 5))
    assert found.slopes["block.mass"].tolist() == pytest.approx([10, 2])
    assert found.shares["block.mass"].tolist() == pytest.approx([9 / 25, 16 / 25])
    assert found.sampled_errors["block.mass"] == pytest.approx(5, rel=0.09)


def test_at_a_time_and_for_a_parameter_on_its_limit():
    class Bounded(Bin):
        initial_mass = ol.Parameter(0.0, "kg", at_least=0)

    with pytest.warns(ol.OrelinkWarning, match="of 20 samples were refused"):
        found = ol.uncertainty(driven(Bounded(), 2.0), {"block.initial_mass": 1.0}, "block.mass", 10, samples=20)

    assert found.errors["block.mass"] == pytest.approx(np.exp(-1), rel=1e-4)


def test_an_array_has_an_error_for_each_element():
    bd = ol.Diagram()
    bd.add(bd.GAIN(2, name="twice"), bd.CONSTANT(np.array([1.0, 2.0]), name="pair"))

    assert ol.uncertainty(bd, {"pair.value": np.array([0.1, 0.2])}, "twice").errors.tolist() == pytest.approx(
        [0.2, 0.4]
    )


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"block.residense_time": 1}, "residence_time"),
        ({"block.residence_time": "1 kg"}, "dimension"),
        ({"input.value": -1}, "above zero"),
    ],
)
def test_mistakes_are_named(errors, message):
    with pytest.raises(ol.OrelinkError, match=message):
        ol.uncertainty(driven(Bin(), 2.0), errors, ["block.mass"])
