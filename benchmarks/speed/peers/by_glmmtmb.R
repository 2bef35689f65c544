# The zero-inflated binomial MLE. Arguments: the data, and the file for the answer.
# Prints the seconds of one fit.
suppressMessages(library(glmmTMB))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])

fit <- function(rows) {
  model <- glmmTMB(
    cbind(z, m - z) ~ x2 + x3 + x4 + x5 + x6,
    ziformula = ~ x2 + x6 + w4, family = binomial, data = rows
  )
  data.frame(estimate = model$fit$par, se = sqrt(diag(vcov(model, full = TRUE))))
}

invisible(fit(head(data, 500)))  # the first call loads code
seconds <- system.time(answer <- fit(data))[["elapsed"]]
write.csv(answer, arguments[2], row.names = FALSE)
cat(seconds, "\n")
