"""A fit in words, for the methods section of a paper.

Each sentence is made from what the fit recorded, and not from today's defaults, so it holds for a
fit that an earlier release saved.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from bayescens.core.design.design import Design
from bayescens.core.design.sample import COVARIATES, FLAGS, OUTCOMES
from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.families.prior import Prior
from bayescens.core.plan.censoring import HAZARD
from bayescens.core.plan.flag_auxiliaries import AUXILIARIES
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.observation import ASIDE, IF_INCOMPLETE, OF_COLUMN, OF_PATTERN
from bayescens.core.plan.routing import Route, pools_by_rubin
from bayescens.core.plan.submodel import AUXILIARY, FOR_IMPUTING, OUTCOME, SELECTION
from bayescens.core.plan.working import GLM, Additive, Classifier, Known, SingleIndex, Stepwise
from bayescens.core.support.errors import counted

# By the words that cite each one in the text.
REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948-955.",
    "Bartlett et al. 2015": "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple "
    "imputation of covariates by fully conditional specification: accommodating the substantive "
    "model. Statistical Methods in Medical Research 24, 462-487.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28, 169-181.",
    "Bousselmi et al. 2021": "Bousselmi B, Dupuy JF, Karoui A (2021). Censored count data "
    "regression with missing censoring information. Electronic Journal of Statistics 15, "
    "4343-4383.",
    "Diallo et al. 2019": "Diallo AO, Diop A, Dupuy JF (2019). Estimation in zero-inflated "
    "binomial regression with missing covariates. Statistics 53, 839-865.",
    "Giordano and Broderick 2023": "Giordano R, Broderick T (2023). The Bayesian infinitesimal "
    "jackknife for variance. arXiv:2305.06466.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively "
    "setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, "
    "1593-1623.",
    "Horvitz and Thompson 1952": "Horvitz DG, Thompson DJ (1952). A generalization of sampling "
    "without replacement from a finite universe. Journal of the American Statistical Association "
    "47, 663-685.",
    "Liu et al. 2017": "Liu Q, Shepherd BE, Li C, Harrell FE (2017). Modeling continuous response "
    "variables using ordinal regression. Statistics in Medicine 36, 4316-4335.",
    "Pepe et al. 1994": "Pepe MS, Reilly M, Fleming TR (1994). Auxiliary outcome data and the mean "
    "score method. Journal of Statistical Planning and Inference 42, 137-160.",
    "Qi and Sun 2014": "Qi L, Sun Y (2014). Missing data approaches for probability regression "
    "models with missing outcomes with applications. Journal of Statistical Distributions and "
    "Applications 1, 23.",
    "Robins et al. 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression "
    "coefficients when some regressors are not always observed. Journal of the American "
    "Statistical Association 89, 846-866.",
    "Robins et al. 1995": "Robins JM, Rotnitzky A, Zhao LP (1995). Analysis of semiparametric "
    "regression models for repeated outcomes in the presence of missing data. Journal of the "
    "American Statistical Association 90, 106-121.",
    "Rubin 1981": "Rubin DB (1981). The Bayesian bootstrap. The Annals of Statistics 9, 130-134.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Sun and Tchetgen Tchetgen 2018": "Sun B, Tchetgen Tchetgen EJ (2018). On inverse probability "
    "weighting for nonmonotone missing at random data. Journal of the American Statistical "
    "Association 113, 369-379.",
}
# A family that is not here goes by its own name.
_REGRESSIONS = {
    "poisson": "Poisson",
    "negbin": "negative binomial",
    "genpoisson": "generalised Poisson",
    "zip": "zero-inflated Poisson",
    "zinb": "zero-inflated negative binomial",
    "bernoulli": "binary",
    "betabinomial": "beta-binomial",
    "zib": "zero-inflated binomial",
    "zibb": "zero-inflated beta-binomial",
    "lognormal": "log-normal",
}


def describe(fit: Any) -> str:
    """Return the paragraph, an empty line, and a line for each work that it cites."""
    design, is_posterior = fit._design, METHODS[fit.method].bayesian
    sentences = [
        *_analysis(design),
        *_censoring(design),
        *_gaps(design),
        *_assumptions(fit),
        *(_posterior(fit) if is_posterior else _estimator(fit)),
        *_weights(fit),
        *_working_models(fit),
        *_richer_outcome(fit),
        *_any_shape(fit),
        *_auxiliaries(fit),
        *(_sampling(fit) if is_posterior else _variance(fit)),
        *_software(fit),
    ]
    paragraph = " ".join(" ".join(sentences).splitlines())
    cited = [full for short, full in REFERENCES.items() if f"({short})" in paragraph]
    return "\n".join([paragraph, "", *cited]).rstrip()


def _series(items: Iterable[object], comma: str = ",") -> str:
    *first, last = map(str, items)
    lead = f"{comma} ".join(first) + (comma if comma != "," and len(first) > 1 else "")
    return f"{lead} and {last}" if first else last


def _share(count: float, total: float) -> str:
    """Write a count with its percentage, which is never rounded to none or to all."""
    percent = f"{count / total:.1%}"
    if 0 < count < total:
        percent = {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(percent, percent)
    return f"{count:,.0f} ({percent})"


def _analysis(design: Design) -> Iterator[str]:
    spec, family = design.specification, design.family
    link = "on the log scale" if family.name == "lognormal" else f"with the {family.link} link"
    name = _REGRESSIONS.get(family.name, family.name)
    yield f"The analysis model was the {name} regression {spec.formula}, {link}."
    if "inflation" in family.others:
        form = f"followed {spec.inflation}" if spec.inflation else "were constant"
        yield f"The log odds of a structural zero {form}."
    if spec.trials is not None:
        yield f"The number of trials was {'given by ' * isinstance(spec.trials, str)}{spec.trials}."
    if spec.exposure:
        yield f"The exposure was {spec.exposure}."
    if design.groups:
        yield f"The random intercepts of {_series(design.groups)} were normal."


def _censoring(design: Design) -> Iterator[str]:
    response = design.response
    if not response.censorable:
        return
    censored = response.censored(design.table)[~design.missing_outcomes]
    count, known = (censored == 1).sum(), (censored >= 0).sum()
    if not response.flag:
        yield f"Of {counted(known, 'recorded count')}, {count:,} gave only a range."
        return
    bound = "at most" if response.side == "left" else "at least"
    yield (
        f"Of {counted(known, 'count')} with a known censoring flag, {count:,} "
        f"{'was' if count == 1 else 'were'} {response.side}-censored, meaning that the true count "
        f"is {bound} the recorded one."
    )


def _gaps(design: Design) -> Iterator[str]:
    spec, response, rows = design.specification, design.response, len(design)
    if design.aggregated:
        suspected, confirmed = design.suspected.sum(), design.table[response.column].sum()
        yield (
            f"The data were totals for {counted(rows, 'group')}. Of {suspected:,.0f} suspected "
            f"events, {_share(design.validated.sum(), suspected)} were validated, and "
            f"{confirmed:,.0f} of those confirmed."
        )
        return
    if not design.gaps:
        yield f"No value was missing in the {counted(rows, 'row')}."
        return
    roles = {response.column: "the outcome ", response.flag: "the censoring flag "}
    missing = [
        f"{roles.get(name, '')}{name} was missing in {_share(gaps.sum(), rows)}"
        for name, gaps in design.missing_by_column().items()
    ]
    incomplete = _share((~design.complete).sum(), rows)
    yield f"Of {counted(rows, 'row')}, {incomplete} lacked some value: {_series(missing)}."
    if spec.suspected:
        yield f"The suspected events, {spec.suspected}, were known in all and held the true ones."


def _assumptions(fit: Any) -> Iterator[str]:
    design = fit._design
    if fit.method == "naive" and design.response.flag:
        return
    if design.response.censorable:
        given = "the covariates"
        lacks_hazard = design.response.flag and all(x.family != HAZARD for x in fit._plan)
        if fit.method == "mi" and lacks_hazard and design.incomplete_covariates:
            given += f", and of {_series(design.incomplete_covariates)} given the complete ones"
        yield f"Censoring was assumed to be independent of the count given {given}."
    if not design.gaps or fit.method == "cc":
        return
    tilts = {tilt.column: tilt.size for tilt in fit._plan.tilts}
    if not tilts:
        yield "We assumed that values were missing at random, given the observed data."
        return
    moves = _series((text for _, text in fit._tilts()), ";")
    yield (
        "We assumed that values were missing not at random, with a tilt against rows that have "
        f"the value and the same observed variables: {moves}."
    )
    if "the mean of" in moves:
        yield "A covariate's mean moves by exactly that only if it is normal on that scale."
    if others := [name for name in design.missing_by_column() if name not in tilts]:
        yield f"The gaps in {_series(others)} had no tilt."
    is_parameter = fit._plan.route in (Route.JOINT, Route.SUSPECTED)
    if is_parameter and any(isinstance(size, Prior) for size in tilts.values()):
        yield "A tilt with a prior was a parameter of the model, which the data could update."


def _is_calibrated(fit: Any) -> bool:
    return any("use calibrated weights" in note for note in fit.notes)


def _estimator(fit: Any) -> Iterator[str]:
    design, method = fit._design, fit.method
    likelihood = f"{'weighted ' * design.sampling.is_weighted}maximum likelihood"
    if method == "naive" and design.response.flag:
        yield (
            f"The model was fitted by {likelihood} with every count taken as exact, which is "
            "biased if any is censored."
        )
    elif not design.gaps:
        yield f"The model was fitted by {likelihood}."
    elif method == "cc":
        yield (
            f"The model was fitted by {likelihood} to the {counted(fit.nobs, 'complete row')}, "
            "which assumes that being complete does not depend on the outcome, given the "
            "covariates."
        )
    elif method == "rc":
        name = "the mean score method (Pepe et al. 1994)"
        if design.gaps == (FLAGS,):
            name = "regression calibration (Bousselmi et al. 2021)"
        yield (
            f"We used {name}, which replaces an incomplete row's score by its expectation under "
            "an imputation model."
        )
    elif method == "ipw":
        yield (
            "We weighted the complete observations by the inverse of their probability of being "
            "complete (Horvitz and Thompson 1952)."
        )
    elif method == "aipw":
        yield (
            "We used augmented inverse probability weighting (Robins et al. 1994), which "
            "combines a model of being complete with a model of the missing values."
        )
        if _is_calibrated(fit):
            yield "Its equation had no usable root, so weights were calibrated on expected scores."
    else:
        yield (
            "We used multiple imputation (Rubin 1987), and averaged the estimates from "
            f"{fit.options['m']:,} completed data sets."
        )
        if COVARIATES in design.gaps:
            yield (
                "A Gibbs sampler drew the covariates from their own models times the outcome's "
                "likelihood, which keeps them compatible with the analysis model "
                "(Bartlett et al. 2015)."
            )
    if design.sampling.is_weighted:
        source = design.specification.weights or "the sampling fractions"
        yield f"Rows had sampling weights, given by {source}."


def _posterior(fit: Any) -> Iterator[str]:
    design = fit._design
    if fit._plan.route == Route.BOOTSTRAP:
        yield (
            "The posterior was a Bayesian bootstrap (Rubin 1981), in which each stratum's weight "
            "passed to its complete rows."
        )
        return
    if not design.gaps:
        yield "The analysis was Bayesian."
    elif fit.method == "cut":
        yield (
            f"The posterior had two stages. We drew the lost flags {fit.options['m']:,} times from "
            "the posterior of an imputation model, and pooled the analysis model's posteriors "
            "over the completed data sets."
        )
    elif fit._plan.route == Route.PROJECTION:
        yield (
            "Each posterior draw of an imputation model completed the outcomes, and the analysis "
            "model was fitted to them under the weights of a Bayesian bootstrap (Rubin 1981)."
        )
    elif design.specification.suspected:
        yield "In a Bayesian joint model, true and false events were independent Poisson counts."
    elif design.gaps == (OUTCOMES,) and not fit._plan._one(OUTCOME).completed:
        yield "The analysis was Bayesian, and rows without an outcome added nothing to it."
    else:
        yield "We fitted a Bayesian joint model of the outcome and the incomplete variables."
    own = [f"{name} ~ {prior}" for name, prior in (fit.options.get("priors") or {}).items()]
    whose = "The imputation model's priors" if fit._plan.route == Route.PROJECTION else "The priors"
    apart = f", apart from {_series(own)}" if own else ""
    yield f"{whose} were the software's weakly informative defaults{apart}."


def _weights(fit: Any) -> Iterator[str]:
    if not METHODS[fit.method].weights:
        return
    selection = fit._plan._all(SELECTION)
    in_sequence = [x.variable for x in selection if x.key.startswith(OF_COLUMN)]
    if any(x.key.startswith(OF_PATTERN) for x in selection):
        yield (
            "Each pattern of gaps had a logistic model on what it shows, and the chance of being "
            "complete was what those left (Sun and Tchetgen Tchetgen 2018)."
        )
        return
    if len(in_sequence) > 1:
        yield (
            f"The chance of being complete was the product of those of showing "
            f"{_series(in_sequence)}, each among the rows that showed those before it."
        )
    if fit._plan.route == Route.INTEGRATION and len(selection) > 1:
        yield "Partly observed rows contributed the values that they had (Robins et al. 1995)."
    if any(x.key.startswith((ASIDE, IF_INCOMPLETE)) for x in selection):
        yield "Further models of the gaps served only to weight those rows."


def _richer_outcome(fit: Any) -> Iterator[str]:
    for submodel in (x for x in fit._plan if x.key == FOR_IMPUTING):
        family = _REGRESSIONS.get(submodel.family, submodel.family)
        spread = f", whose spread followed {submodel._dispersion}" * bool(submodel._dispersion)
        yield (
            f"For imputing, the outcome followed the {family} regression {submodel.formula}"
            f"{spread}; the estimates are still those of the analysis model."
        )


def _any_shape(fit: Any) -> Iterator[str]:
    if not (submodels := [x for x in fit._plan if x.family == EMPIRICAL]):
        return
    yield (
        "An empirical model is a cumulative probit regression on the column's own observed values "
        "(Liu et al. 2017), here with smooth thresholds."
    )
    if names := [x.variable for x in submodels if x.open_tail]:
        yield f"The upper tail of {_series(names)} was extended beyond the largest of those values."


def _auxiliaries(fit: Any) -> Iterator[str]:
    plan = fit._plan
    if names := [x.variable for x in plan._all(AUXILIARY)]:
        noun = "variable" if len(names) == 1 else "variables"
        yield (
            f"The auxiliary {noun} {_series(names)} informed the missing values by being modelled "
            "given the outcome and the covariates."
        )
    if plan._all(AUXILIARIES):
        yield (
            "The auxiliary variables informed the lost flags through classes, which a logistic "
            "pilot fit made by how far they moved each flag's odds."
        )
    if plan._one(OUTCOME).completed and fit._design.groups:
        yield "Each auxiliary had random intercepts of its own, and a multiple of the outcome's."


def _working_models(fit: Any) -> Iterator[str]:
    models = [" ".join(str(model).split()) for model in fit.working_models.values()]
    if models:
        lead = "model was" if len(models) == 1 else "models were"
        yield f"The working {lead} {_series(models, ';')}."


def _sampling(fit: Any) -> Iterator[str]:
    options, (chains, draws, _) = fit.options, fit._parameters.shape
    if fit._plan.route == Route.BOOTSTRAP:
        yield f"We took {counted(chains * draws, 'independent draw')}."
    else:
        sampler = "the No-U-Turn sampler (Hoffman and Gelman 2014)"
        if options.get("latent") == "sample" and FLAGS in fit._design.gaps:
            sampler += ", with separate steps for the lost flags,"
        each = " on each completed data set" * (fit._plan.route == Route.TWO_STAGE)
        yield (
            f"We ran {sampler} for {counted(options['chains'], 'chain')} of "
            f"{options['draws']:,} draws{each}, after {options['tune']:,} of warm-up; "
            f"{counted(fit.divergences, 'draw')} diverged."
        )
        r_hat, size = fit.diagnostics["r_hat"], fit.diagnostics["ess_bulk"]
        if r_hat.notna().all() and size.notna().all():
            yield (
                f"Over the analysis model's parameters, the largest R-hat was {r_hat.max():.2f} "
                f"and the smallest bulk effective sample size {size.min():,.0f}."
            )
    yield "Estimates are posterior means, with equal-tailed credible intervals."
    if fit._robust is not None and fit._plan.route != Route.BOOTSTRAP:
        units = "groups" if fit._design.groups else "rows"
        yield (
            "Robust standard errors and intervals, which do not rest on the model, came from the "
            f"infinitesimal jackknife over {units} (Giordano and Broderick 2023), with the "
            "posterior's own variance for what leverage and the priors hide from it."
        )


def _published(fit: Any) -> str | None:
    """Name the formula of ``variance="paper"``; None where it is the plain sandwich."""
    design = fit._design
    if design.gaps == (FLAGS,) and fit.method != "ipw":
        return "a published formula (Bousselmi et al. 2021)"
    if design.gaps == (OUTCOMES,):
        return "a published formula (Qi and Sun 2014)"
    if isinstance(fit.options["selection"], str | GLM | Additive | Stepwise):
        return "a published formula (Diallo et al. 2019)"
    return None


def _sandwich(fit: Any) -> str:
    if fit.options["variance"] == "hc3":
        return "a sandwich estimator with the HC3 adjustment"
    if fit._freedom is not None and fit._freedom.standing is not None:
        return "a sandwich estimator adjusted for leverage (Bell and McCaffrey 2002)"
    return "a sandwich estimator"


def _variance(fit: Any) -> Iterator[str]:
    design, options, kind = fit._design, fit.options, fit.options["variance"]
    spec, sampling, information = design.specification, design.sampling, "the inverse information"
    is_imputed = fit.method == "mi" and bool(design.gaps)
    lacks_mean_score = kind in ("robust", "sandwich") and pools_by_rubin(
        fit.method, fit._plan.route
    )
    is_pooled = is_imputed and (kind == "rubin" or lacks_mean_score)
    is_stacked = False
    if kind == "rubin" or is_pooled:
        is_model = design.aggregated or (kind == "rubin" and sampling.is_simple)
        source = information if is_model else _sandwich(fit)
        if is_pooled:
            source = f"Rubin's rules, applied to {source} in each completed data set"
    elif kind == "bootstrap":
        units = "events" if design.aggregated else "clusters" if spec.cluster else "rows"
        source = f"refitting everything to {options['resamples']:,} bootstrap samples of {units}"
    elif kind == "model" or (kind == "paper" and not fit.working_models):
        source = information + ", which ignores the working models" * bool(fit.working_models)
    elif kind == "short":
        source = "a short published formula (Qi and Sun 2014)"
    elif kind == "paper" and (published := _published(fit)):
        source = published
    else:
        unstacked = Known | Classifier | SingleIndex | Stepwise
        source, models = _sandwich(fit), [options.get("imputation"), options.get("selection")]
        is_stacked = not (_is_calibrated(fit) or any(isinstance(m, unstacked) for m in models))
    factor = f", with the {'CR1' if spec.cluster else 'HC1'} factor" * options["small_sample"]
    yield f"Standard errors came from {source}{factor}."
    allowed = {
        "the estimation of the working models": is_stacked and fit.working_models,
        f"clustering by {spec.cluster}": spec.cluster,
        f"the survey's strata ({spec.strata})": spec.strata,
        "the finite population": spec.fpc and kind != "bootstrap",
    }
    if points := [point for point, holds in allowed.items() if holds]:
        yield f"They allow for {_series(points)}."
    if fit._df is None:
        yield "Wald intervals used the normal distribution."
    elif is_pooled:
        yield "Wald intervals used t distributions (Barnard and Rubin 1999)."
    else:
        yield "Wald intervals used t distributions."


def _software(fit: Any) -> Iterator[str]:
    options, is_posterior = fit.options, METHODS[fit.method].bayesian
    is_random = (
        is_posterior
        or options["variance"] == "bootstrap"
        or (fit.method == "mi" and bool(fit._design.gaps))
        or any(isinstance(options.get(role), Classifier) for role in ("imputation", "selection"))
    )
    seed = f", with seed {options['seed']}" * is_random
    yield f"We used bayescens {fit.versions['bayescens']}{seed}."
    if kinds := dict.fromkeys(type(warning).__name__ for warning in fit.warnings):
        yield f"[The fit warned ({', '.join(kinds)}): resolve that, or report it here.]"
