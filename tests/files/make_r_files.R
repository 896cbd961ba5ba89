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
