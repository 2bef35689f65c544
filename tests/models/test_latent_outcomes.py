"""A latent covariate is evaluated by the kernel of its own family."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescens as bc
from bayescens.core.families.kernels.pointers import BLOCK
from bayescens.core.families.records import FAMILIES
from bayescens.models.engine.compiled import Density
from bayescens.models.joint.packing import pack


def with_kernel(name):
    """Return a joint model with a positive covariate, and that covariate's density alone."""
    rng, n = np.random.default_rng(1), BLOCK + 11
    x = pd.Series(rng.gamma(3, size=n)).mask(rng.random(n) < 0.3)
    model = bc.Model("y ~ x", pd.DataFrame({"x": x, "y": rng.poisson(2, n)}), family="poisson")
    joint = model._joint({"imputation": {"x": "lognormal"}})
    (part,) = (part for part in joint.parts if part.outcome is not None)
    part = replace(part, kernel=FAMILIES[name].kernel)
    packed = pack([part], joint.rows, joint.blocks, joint.effects, np.ones(n))
    return joint, part, Density(packed, joint.size)


def test_a_gamma_covariate_has_its_own_density_and_the_jacobian_of_its_coordinate():
    joint, part, density = with_kernel("gamma")
    ((latent, at),) = joint.latents.items()
    point = joint.start() + 0.3 * np.sin(np.arange(joint.size))
    mean, alpha = (np.exp(point[joint.blocks[x.pieces[0].block]][0]) for x in part.predictors)
    x = joint.design.table["x"].copy()
    x[latent.rows] = latent.to_user(point[at])
    expected = stats.gamma(1 / alpha, scale=mean * alpha).logpdf(x)
    slope = (latent.to_user(point[at] + 1e-6) - latent.to_user(point[at] - 1e-6)) / 2e-6
    expected[latent.rows] += np.log(slope)
    np.testing.assert_allclose(density(point).subjects, expected, atol=1e-8)
    moves = 1e-5 * np.eye(joint.size)
    numeric = [(density(point + h).value - density(point - h).value) / 2e-5 for h in moves]
    np.testing.assert_allclose(density(point).gradient, numeric, rtol=1e-6, atol=1e-6)


def test_a_kernel_without_the_outcome_s_derivative_is_refused():
    with pytest.raises(TypeError, match="BY_OUTCOME"):
        with_kernel("negbin")
