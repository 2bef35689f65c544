# The zero-inflated binomial posterior with x4 incomplete, from one chain. Arguments: the data,
# the file for the draws, the warm-up and the draws. Prints the seconds of warm-up and sampling.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
warm_up <- as.integer(arguments[3])

code <- "model {
  for (i in 1:n) {
    x4[i] ~ dnorm(inprod(v[i, ], alpha), precision)
    at_risk[i] ~ dbern(1 - ilogit(inprod(w[i, ], gamma)))
    z[i] ~ dbin(at_risk[i] * ilogit(inprod(x[i, ], beta) + slope * x4[i]), m[i])
  }
  for (j in 1:5) { beta[j] ~ dnorm(0, pow(x_width[j], -2)) }
  for (j in 1:4) { gamma[j] ~ dnorm(0, pow(w_width[j], -2)) }
  for (j in 1:6) { alpha[j] ~ dnorm(0, pow(spread * v_width[j], -2)) }
  slope ~ dnorm(0, pow(2.5 / spread, -2))
  sigma ~ dt(0, pow(2.5 * spread, -2), 3) T(0, )
  precision <- pow(sigma, -2)
}"

x <- c("x2", "x3", "x5", "x6")
w <- c("x2", "x6", "w4")
centre <- colMeans(data, na.rm = TRUE)
centred <- function(names) cbind(1, sweep(as.matrix(data[names]), 2, centre[names]))
widths <- function(names) 2.5 / c(1, ifelse(names == "x6", 1, sapply(data[names], sd)))
given <- list(
  n = nrow(data), z = data$z, m = data$m, at_risk = ifelse(data$z > 0, 1, NA),
  x4 = data$x4 - centre[["x4"]], spread = sd(data$x4, na.rm = TRUE),
  x = centred(x), w = centred(w), v = centred(c(x, "w4")),
  x_width = widths(x), w_width = widths(w), v_width = widths(c(x, "w4"))
)
start <- list(sigma = 1, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
model <- jags.model(textConnection(code), given, start, n.adapt = 0, quiet = TRUE)

seconds <- system.time({
  adapt(model, warm_up, end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(
    model, c("beta", "slope", "gamma"), as.integer(arguments[4]), progress.bar = "none"
  )[[1]]
})[["elapsed"]]

uncentred <- function(columns, names) {
  slopes <- draws[, columns[-1]]
  cbind(as.vector(draws[, columns[1]] - slopes %*% centre[names]), unclass(slopes))
}
answer <- cbind(
  uncentred(append(sprintf("beta[%d]", 1:5), "slope", 3), append(x, "x4", 2)),
  uncentred(sprintf("gamma[%d]", 1:4), w)
)
write.csv(unname(answer), arguments[2], row.names = FALSE)
cat(seconds, "\n")
