# mice with its defaults on each sample, pooled by Rubin's rules with sandwich variances.
# Arguments: the samples, the formula, the family, the number of imputations, the file to write.
suppressMessages({library(mice); library(sandwich)})
given <- commandArgs(trailingOnly = TRUE)
samples <- read.csv(given[1], stringsAsFactors = TRUE)

pooled <- function(number) {
  data <- samples[samples$sample == number, names(samples) != "sample"]
  imputed <- suppressWarnings(mice(data, m = as.integer(given[4]), seed = number, printFlag = FALSE))
  fits <- lapply(complete(imputed, "all"), function(d) {
    suppressWarnings(glm(as.formula(given[2]), given[3], d))
  })
  estimates <- sapply(fits, coef)
  variances <- sapply(fits, function(fit) diag(vcovHC(fit, "HC2")))
  do.call(rbind, lapply(rownames(estimates), function(term) {
    p <- pool.scalar(estimates[term, ], variances[term, ], nrow(data), nrow(estimates))
    reach <- qt(0.975, p$df) * sqrt(p$t)
    data.frame(sample = number, term, estimate = p$qbar, low = p$qbar - reach, high = p$qbar + reach)
  }))
}
write.csv(do.call(rbind, lapply(unique(samples$sample), pooled)), given[5], row.names = FALSE)
