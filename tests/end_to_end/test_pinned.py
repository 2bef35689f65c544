"""Results do not move unless they are meant to."""

import gzip
import json

import numpy as np
import pytest
from pinned_results import PATH, results
from spread import SPREAD

PINNED = json.loads(gzip.decompress(PATH.read_bytes()))


@pytest.mark.parametrize("name", SPREAD)
def test_densities_estimates_and_refusals_are_as_pinned(name):
    found = results(name)
    assert list(found) == list(PINNED[name])
    for method, pinned in PINNED[name].items():
        ours, theirs = dict(found[method]), dict(pinned)
        numbers = ours.pop("numbers", []), theirs.pop("numbers", [])
        assert ours == theirs, method
        # A density is plain arithmetic; an estimate is only as exact as Newton's method leaves it.
        tolerance = 1e-10 if method == "bayes" else 1e-6
        np.testing.assert_allclose(*numbers, rtol=tolerance, atol=tolerance, err_msg=method)
