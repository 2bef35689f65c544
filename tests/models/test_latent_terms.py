"""Terms of a sampled covariate, against the same terms on known numbers."""

import numpy as np
import pytest
from spread import table

import bayescens as bc


def likelihoods(term, family):
    """Return the joint model, a point, and the outcome's likelihood on the completed column."""
    model = bc.Model(f"real ~ {term}", table("x"), family="normal")
    joint = model._joint({"imputation": bc.GLM("~ 1", family)})
    (latent, at), point = next(iter(joint.latents.items())), joint.start()
    point[at] = np.linspace(-4, 4, len(latent))  # beyond the knots too
    slopes = joint.blocks[joint.outcome.blocks[0]]
    moved = point.copy()
    moved[slopes] += np.random.default_rng(1).normal(size=slopes.stop - slopes.start)

    def direct(point):
        completed = joint.design.table.replace(joint.complete(point, None))
        eta = joint.outcome.eta(completed, joint.user_values(point))
        return -0.5 * ((completed["real"] - eta[0]) / np.exp(eta[1])) ** 2

    ours = joint.density(moved).subjects - joint.density(point).subjects
    return ours, direct(moved) - direct(point), latent.rows


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, df=5)",
        "bs(x, df=3, degree=1)",
        "bs(x, df=4, extrapolation='clip')",
        "cr(x, df=4)",
        "ns(x, 3):z",
        "x + bends(x, 5)",
    ],
)
def test_a_spline_of_a_normal_covariate_is_exact(term):
    ours, direct, _ = likelihoods(term, "normal")
    np.testing.assert_allclose(ours, direct, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("term", ["x", "cc(x, df=3)", "I(x > 0):z", "C(x > 0)"])
def test_a_term_of_an_empirical_covariate_is_only_blurred(term):
    ours, direct, lacking = likelihoods(term, "empirical")
    np.testing.assert_allclose(np.delete(ours, lacking), np.delete(direct, lacking), atol=1e-9)
    assert np.median(np.abs(ours - direct)[lacking]) < 0.05 * np.abs(direct).mean()
