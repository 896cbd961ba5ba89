# Writes the synthetic files that only R can: Rscript make_r_files.R, with the package haven.
patients <- data.frame(
  day = c(3L, 5L, 2L, 8L), status = c(1, 2, 0, 1), age = c(61.5, NA, 47, 70),
  sex = factor(c("male", "female", "male", NA), levels = c("male", "female")),
  ward = c("Süd", "Nord", "Süd", "Nord"), admitted = as.Date("2024-02-27")
)
patients$left <- patients$admitted + patients$day
saveRDS(tibble::as_tibble(patients), "synthetic.rds")
other <- data.frame(x = 1)
save(patients, other, file = "synthetic.rda")
haven::write_sas(transform(patients, sex = as.character(sex)), "synthetic.sas7bdat")

# The same patients with the columns and neighbours that an R session leaves behind. It needs bit64 and survival.
odd <- data.frame(
  day = as.difftime(patients$day, units = "days"), ward = patients$ward, row.names = c("d", "c", "b", "a"),
  status = haven::labelled(patients$status, c(alive = 0, ill = 1, dead = 2)),
  age = haven::labelled_spss(c(61.5, 999, 47, 70), c(Unknown = 999), na_values = 999),
  dose = haven::labelled_spss(c(1, -8, 2, -9), na_range = c(-9, -1)),
  sex = addNA(patients$sex), big = bit64::as.integer64(c(60, NA, 80, 50)),
  admitted = as.POSIXct("2020-10-22", tz = "Europe/Berlin"), never = .Date(c(NA, Inf, NA, NA))
)
odd$left <- as.POSIXct(format(as.Date("2020-10-22") + patients$day), tz = "Europe/Berlin")
odd$scaled <- scale(c(1, 2, 3, 2))
odd$surv <- survival::Surv(patients$day, patients$status == 1)
odd$visits <- list(1, 1:2, "a", NULL)
helper <- function(x) x + 1
line <- lm(day ~ status, patients)
save(odd, helper, line, file = "synthetic_odd.rda")
