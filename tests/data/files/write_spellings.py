"""Wrote spellings.nc with the first release, which took each spelling of yes or no for a level."""

from datetime import date

import numpy as np
import pandas as pd

import bayescens as bc

rng = np.random.default_rng(1)
data = pd.DataFrame(
    {
        "smoker": ["yes", "no", "Y", "N", "1", "0"] * 12,
        "day": [date(2024, 1, 1 + i // 24) for i in range(72)],
        "code": rng.choice([10**17 + 1, 10**17 + 2, 5], 72),
        "y": rng.normal(size=72),
    }
)
data.loc[:5, "smoker"] = None
fit = bc.Model("y ~ smoker + day + C(code)", data, family="normal").fit("mi", m=3, seed=1)
fit.save("spellings.nc")
data.assign(predicted=fit.predict(), imputed=fit.imputations()[0].smoker).to_csv(
    "spellings.csv", index=False
)
