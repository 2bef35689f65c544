# Makes tests/data/formulas.csv and formulas.json: formulas as R reads them. Run it from tests/.
library(splines)
set.seed(1)
n <- 80
d <- data.frame(
  x = round(rnorm(n), 2), alk.phos = round(rlnorm(n, 4, 1)), t = round(runif(n, 1, 3), 2),
  g = sample(c("a", "b", "c"), n, TRUE), k = sample(c(4, 6, 8), n, TRUE)
)
d$count <- rpois(n, d$t * exp(0.3 * d$x))
d$event <- rbinom(n, 1, plogis(d$x))
d$y <- round(exp(0.5 * d$x + rnorm(n)), 3)
write.csv(d, "data/formulas.csv", row.names = FALSE)
new <- transform(d[1:6, ], k = c(4, 6, 8), x = c(-9, -2, 0, 0.3, 2, 7), alk.phos = c(1, 20, 50, 90, 300, 9000))

formulas <- list(
  gaussian = c(
    "y ~ .", "y ~ . - x - g", "y ~ (. - g - k - event - count)^2", "y ~ . + log(alk.phos) - alk.phos",
    "log(y) ~ x + g", "log(y) ~ .", "sqrt(y) ~ x", "1/y ~ x", "y^2 ~ x", "y - t ~ x + t",
    "scale(y) ~ x", "log(y/t) ~ x", "y ~ factor(k)", "y ~ as.factor(k) * x", "y ~ 0 + factor(k)",
    "y ~ factor(k, levels = c(8, 4, 6))", "y ~ factor(k, labels = c('s', 'm', 'l'))",
    "y ~ relevel(factor(g), ref = 'c')", "y ~ relevel(factor(k), '6') + x",
    "y ~ relevel(factor(k), ref = 3)", "y ~ log(alk.phos)", "y ~ x + I(x^2) + I(-x^3 / 2^t)",
    "y ~ poly(x, 2, raw = TRUE)", "y ~ scale(x, scale = F)", "y ~ ns(x, 1)", "y ~ ns(x, 2)",
    "y ~ ns(x, 3)", "y ~ ns(alk.phos, df = 7)", "y ~ ns(log(alk.phos), 3) * event",
    "y ~ ns(x, knots = c(0.5, -1))", "y ~ ns(x, 4, Boundary.knots = c(-1, 1.2))",
    "y ~ 0 + ns(x, 4, intercept = TRUE)", "y ~ x + offset(100 * t)", "y ~ x + offset(log(t))",
    "y ~ I(x > 0 & t < 2 | !k == 4)", "y ~ I(g %in% c('a', 'c')) + I(k %% 4) + I(t %/% 2)",
    "y ~ ifelse(x > 0, 'high', 'low') + pmin(x, 1) + sin(2 * pi * t)"
  ),
  poisson = c(
    "count ~ x + offset(log(t))", "count ~ offset(log(t / 12)) + x + offset(0.1 * k)",
    "count ~ x + offset(log(t)) + offset(log(k))", "count ~ x + offset(x)"
  ),
  binomial = c(
    "event ~ x", "event ~ x + offset(t)", "I(y > 1) ~ x", "g == 'a' ~ x", "factor(event + 3) ~ x"
  )
)
fits <- list()
for (family in names(formulas)) for (formula in formulas[[family]]) {
  fit <- glm(as.formula(formula), family, d, control = list(epsilon = 1e-13))
  fits[[length(fits) + 1]] <- list(
    formula = formula, family = family, params = unname(coef(fit)),
    predicted = unname(predict(fit, new, type = "response"))
  )
}
lines <- vapply(fits, jsonlite::toJSON, "", digits = I(10), auto_unbox = TRUE)
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "data/formulas.json")
