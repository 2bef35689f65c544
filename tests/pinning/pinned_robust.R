# Simulates tests/data/robust.csv, and writes what clubSandwich, estimatr and survey make of it to
# tests/data/robust.json. Run it from the repository's root.
suppressMessages({library(clubSandwich); library(estimatr); library(survey)})
set.seed(1)
sizes <- c(3, 5, 8, 8, 12, 20, 4, 7, 9, 15, 6, 10, 11, 5, 14, 8, 9, 6)
clinic <- rep(seq_along(sizes), sizes)
n <- length(clinic)
d <- data.frame(
  clinic, stratum = (clinic - 1) %/% 3 + 1, psu = (clinic - 1) %% 3 + 1,
  arm = as.numeric(clinic %% 3 == 0), x = round(rlnorm(n, 0, 0.7), 3),
  region = sample(c("east", "north", "south", "west"), n, TRUE, c(0.5, 0.3, 0.15, 0.05)),
  w = round(runif(n, 1, 5), 2)
)
d$y <- round(1 + 0.5 * d$x + rnorm(18)[clinic] / 2 + rnorm(n, 0, 0.5 + d$x / 2), 3)
d$count <- rnbinom(n, 3, mu = exp(0.5 + 0.2 * d$x))
d$yes <- rbinom(n, 1, plogis(d$x - 1))
d$clinics <- 10 + 2 * d$stratum
d$people <- 40 + 30 * d$stratum
d$lonely <- ifelse(d$clinic == 18, 7, d$stratum)
d$partial <- ifelse(d$clinic == 2 | runif(n) < 0.1, NA, d$y)
write.csv(d, "tests/data/robust.csv", row.names = FALSE, na = "")

club <- function(fit, cluster) {
  v <- vcovCR(fit, cluster = cluster, type = "CR2")
  each <- coef_test(fit, v)
  joint <- Wald_test(fit, constrain_zero("region", reg_ex = TRUE), v, test = "HTZ")
  list(params = each$beta, bse = each$SE, df = each$df_Satt, p = each$p_Satt,
       f = joint$Fstat, denominator_df = joint$df_denom, joint_p = joint$p_val)
}
svy <- function(formula, family = gaussian(), ...) {
  design <- svydesign(data = d, ...)
  fit <- svyglm(formula, design, family = family, control = list(epsilon = 1e-12))
  list(params = unname(coef(fit)), bse = unname(SE(fit)), df = degf(fit$survey.design))
}
f <- y ~ x + arm + region
tight <- list(epsilon = 1e-12)
predicted <- linear_contrast(
  lm(f, d), vcovCR(lm(f, d), d$clinic, "CR2"), rbind(c(1, 0.2, 0, 0, 0, 0), c(1, 6, 1, 0, 0, 1))
)
by_estimatr <- lm_robust(f, d, clusters = clinic, weights = w)
within <- lm_robust(y ~ x, d, clusters = clinic, fixed_effects = ~clinic)
options(survey.lonely.psu = "adjust")
pinned <- list(
  club = list(
    rows = club(lm(f, d), 1:n),
    weighted_rows = club(lm(f, d, weights = w), 1:n),
    clusters = club(lm(f, d), d$clinic),
    weighted_clusters = club(lm(f, d, weights = w), d$clinic),
    poisson = club(glm(count ~ x + arm + region, poisson, d, control = tight), 1:n),
    logistic = club(glm(yes ~ x + arm + region, binomial, d, control = tight), 1:n)
  ),
  poisson_clusters = club(glm(count ~ x + arm + region, poisson, d, control = tight), d$clinic),
  predicted = list(lower = predicted$CI_L, upper = predicted$CI_U),
  estimatr = list(lower = unname(by_estimatr$conf.low), upper = unname(by_estimatr$conf.high)),
  within = list(bse = unname(within$std.error), df = unname(within$df)),
  survey = list(
    nested = svy(y ~ x, ids = ~psu, strata = ~stratum, weights = ~w, nest = TRUE),
    finite = svy(count ~ x, quasipoisson(), ids = ~psu, strata = ~stratum, weights = ~w,
                 fpc = ~clinics, nest = TRUE),
    rows = svy(yes ~ x, quasibinomial(), ids = ~1, strata = ~stratum, fpc = ~people),
    lonely = svy(y ~ x, ids = ~clinic, strata = ~lonely, weights = ~w),
    domain = svy(partial ~ x, ids = ~psu, strata = ~stratum, weights = ~w, fpc = ~clinics,
                 nest = TRUE)
  ),
  versions = sapply(c("clubSandwich", "estimatr", "survey"),
                    function(p) format(packageVersion(p)), simplify = FALSE)
)
writeLines(jsonlite::toJSON(pinned, digits = 9, auto_unbox = TRUE, pretty = TRUE), "tests/data/robust.json")
