# Writes the files beside it. Run it from this folder, in a UTF-8 locale: Rscript write.R
# tests/test_reading_r.py holds the same values, typed again.

trial <- data.frame(
  count = c(3L, NA, 0L, 12L),
  dose = c(0.1, 1.234, NA, -2.5e10),
  alive = c(TRUE, FALSE, NA, TRUE),
  site = c("Zürich", NA, "St. Mary's, \"East\"", "007"),
  arm = factor(c("placebo", "drug", NA, "drug"), c("placebo", "drug", "both")),
  grade = ordered(c("mid", "low", "high", NA), c("low", "mid", "high")),
  day = as.Date(c("2024-02-29", NA, "1969-12-31", "1600-01-01"))
)
saveRDS(trial, "trial.rds")
saveRDS(trial, "trial_bzip2.rds", compress = "bzip2")
saveRDS(trial, "trial_xz.rds", compress = "xz")
saveRDS(trial, "trial_plain.rds", compress = FALSE)
saveRDS(trial, "trial_ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(trial, "trial_version2.rds", version = 2)
saveRDS(tibble::as_tibble(trial), "trial_tibble.rds")
saveRDS(data.table::as.data.table(trial), "trial_data_table.rds")
save(trial, file = "trial.rda")

cars <- data.frame(
  mpg = c(21.5, 30, 18.25, 24), cyl = c(6L, 4L, 8L, 4L), row.names = c("Van 2", "Mini", "Bus", "Cab")
)
fit <- glm(cyl ~ mpg, poisson, cars)
waves <- list(first = trial[1:2, ], second = trial[c(4, 3), ])
save(trial, cars, waves, file = "several.RData")
saveRDS(lm(mpg ~ cyl, cars), "fit.rds")

# A workspace as people leave it. The frame comes last, so all the rest must be passed correctly.
others <- list(
  fit, lapply, as.raw(1:3), as.environment("package:stats"), rlang::new_weakref(new.env()),
  (function(a, ...) environment())(1 + 2, 3), as.pairlist(rep(list(TRUE), 3000))
)
suppressWarnings({
  save(others, trial, file = "workspace.RData", compress = "xz")
  save(others, trial, file = "workspace_ascii.RData", ascii = TRUE, compress = "xz")
})
native <- file("trial_native.rds", "wb")
serialize(trial, native, xdr = FALSE)
close(native)

odd <- tibble::tibble(
  falling = 4:1,
  deferred = as.character(c(10L, NA, 30L, 100000L)),
  deferred_real = as.character(c(0.1 + 0.2, 1e5, NA, 123456.7)),
  sorted = sort(c(2.5, 1, 4, 3)),
  latin = iconv(c("é", "ü", "a", "NA"), "UTF-8", "latin1"),
  special = c(NaN, Inf, NA, 1),
  with_na_level = addNA(factor(c("a", NA, "b", "a"))),
  code = bit64::as.integer64(c("100000000000000001", "100000000000000002", NA, "-5")),
  moment = as.POSIXct(c("2024-07-01 12:30:15", NA, "2024-01-01 00:00:00", NA), tz = "Europe/Paris"),
  stay = as.difftime(c(1.5, 2, NA, 7), units = "days"),
  scaled = scale(c(1, 2, 3, 6), scale = FALSE),
  pair = cbind(low = 1:4, high = 5:8),
  declined = haven::labelled_spss(c("a", "z", "b", "z"), na_values = "z"),
  nested = list(1, 2:3, NULL, "a")
)
saveRDS(odd, "odd.rds")

labelled <- tibble::tibble(
  arm = haven::labelled(c(2, 1, NA, 2), c(placebo = 1, drug = 2)),
  kids = haven::labelled(c(0L, 2L, 1L, 2L), c(none = 0L, one = 1L, two = 2L)),
  age = haven::labelled(c(41, 99, 67, haven::tagged_na("a")),
                        c(refused = 99, absent = haven::tagged_na("a"))),
  income = haven::labelled_spss(c(10, -1, 950, 30), c(refused = -1),
                                na_values = -1, na_range = c(900, 999))
)
saveRDS(labelled, "labelled.rds")
haven::write_sav(labelled[c("arm", "kids", "income")], "labelled.sav")
haven::write_dta(labelled[c("arm", "kids")], "labelled.dta")

write.table(trial, "table_spaces.txt")
write.table(trial, "table_tabs.txt", sep = "\t")
write.table(trial, "table_commas.txt", sep = ",")
write.table(trial, "table_decimal_comma.txt", sep = ";", dec = ",")
write.table(trial, "table_no_row_names.txt", row.names = FALSE)
write.table(cars, "cars.txt")
write.table(cars, "cars_unquoted.txt", sep = "\t", quote = FALSE)
