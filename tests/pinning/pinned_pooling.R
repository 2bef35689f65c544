# Simulates a table with gaps and imputes it with mice. Writes the completed frames to
# tests/data/pooling.csv, and what mice pools from them to tests/data/pooling.json. Run it from the
# repository's root. D1 needs the package mitml.
suppressMessages(library(mice))
set.seed(1)
n <- 60
d <- data.frame(x = round(rnorm(n), 2), region = factor(sample(c("a", "b", "c"), n, TRUE)))
d$y <- round(1 + d$x + (d$region == "b") + rnorm(n), 2)
d$count <- rpois(n, exp(0.5 + 0.4 * d$x))
d$yes <- rbinom(n, 1, plogis(d$x))
for (name in c("x", "region", "y")) d[runif(n) < 0.25, name] <- NA
imputed <- mice(d, m = 6, method = "pmm", printFlag = FALSE)
long <- complete(imputed, "long")
write.csv(cbind(imputation = long$.imp, long[names(d)]), "tests/data/pooling.csv", row.names = FALSE)

pinned <- function(fits, ...) {
  pooled <- pool(fits, ...)
  shown <- summary(pooled, conf.int = TRUE)
  c(
    as.list(pooled$pooled[c("estimate", "ubar", "b", "t", "df", "riv", "lambda", "fmi")]),
    list(se = shown$std.error, p = shown$p.value, lower = shown$`2.5 %`, upper = shown$`97.5 %`)
  )
}
exact <- list(epsilon = 1e-14)
linear <- with(imputed, lm(y ~ region + x))
jsonlite::write_json(
  list(
    mice = as.character(packageVersion("mice")),
    linear = pinned(linear),
    large_sample = pinned(linear, dfcom = Inf),
    poisson = pinned(with(imputed, glm(count ~ region + x, poisson, control = exact))),
    logistic = pinned(with(imputed, glm(yes ~ region + x, binomial, control = exact))),
    d1 = as.list(D1(linear, with(imputed, lm(y ~ x)))$result[1, c("F.value", "RIV")])
  ),
  "tests/data/pooling.json", digits = NA, auto_unbox = TRUE
)
