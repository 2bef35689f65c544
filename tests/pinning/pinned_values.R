# Makes data/families.csv and data/families.json. The tests read those files, and do not need R.
# Run from this folder: Rscript pinned_values.R
suppressMessages({library(glmmTMB); library(VGAM)})
set.seed(1)
n <- 600
d <- data.frame(x = round(rnorm(n), 3), g = rbinom(n, 1, 0.5), clinic = rep(1:30, each = 20))
mu <- exp(1 + 0.4 * d$x - 0.3 * d$g)
kept <- rbinom(n, 1, plogis(0.8 - 0.6 * d$g))
d$zip <- rpois(n, mu) * kept
d$zinb <- rnbinom(n, mu = 2 * mu, size = 2) * kept
d$over <- rnbinom(n, mu = mu, size = 2)
p <- plogis(-0.3 + 0.5 * d$x)
d$bb <- rbinom(n, 20, rbeta(n, 5 * p, 5 * (1 - p)))
d$zibb <- d$bb * kept
d$grouped <- rpois(n, mu * exp(rnorm(30, 0, 0.5)[d$clinic]))
count <- rpois(n, mu)
d$left <- as.integer(count <= 2)
d$floor <- pmax(count, 2)
d$low <- ifelse(count >= 4 & count <= 7, 4, count)
d$high <- ifelse(count >= 4 & count <= 7, 7, count)
write.csv(d, "data/families.csv", row.names = FALSE)

tight <- glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))
fit <- function(...) suppressWarnings(glmmTMB(..., data = d, control = tight))
pin <- function(m, last = NULL) list(params = c(unlist(fixef(m)[c("cond", "zi")]), last), llf = logLik(m))
pinned <- list(
  zip = pin(fit(zip ~ x + g, ziformula = ~g, family = poisson)),
  zinb = pin(m <- fit(zinb ~ x + g, ziformula = ~g, family = nbinom2), 1 / sigma(m)),
  negbin = pin(m <- fit(over ~ x + g, family = nbinom2), 1 / sigma(m)),
  genpoisson = pin(m <- fit(over ~ x + g, family = genpois), sigma(m)),
  betabinomial = pin(m <- fit(cbind(bb, 20 - bb) ~ x + g, family = glmmTMB::betabinomial), 1 / sigma(m)),
  zibb = pin(m <- fit(cbind(zibb, 20 - zibb) ~ x + g, ziformula = ~g, family = glmmTMB::betabinomial), 1 / sigma(m)),
  grouped = pin(m <- fit(grouped ~ x + g + (1 | clinic), family = poisson), sqrt(VarCorr(m)$cond$clinic[1]))
)
# VGAM reads a left-censored y as Y < y.
m <- vglm(SurvS4(floor + left, 1 - left, type = "left") ~ x + g, cens.poisson, data = d, epsilon = 1e-12)
pinned$left <- list(params = coef(m), llf = logLik(m))
entry <- function(name) sprintf('  "%s": {"params": [%s], "llf": %.7f}', name,
  paste(sprintf("%.7f", pinned[[name]]$params), collapse = ", "), pinned[[name]]$llf)
writeLines(c("{", paste(sapply(names(pinned), entry), collapse = ",\n"), "}"), "data/families.json")
