# One bootstrap resample in riskRegression, with scores at three times: Rscript riskregression.R FOLDER
suppressMessages({library(riskRegression); library(prodlim); library(cmprsk)})
patients <- read.csv(file.path(commandArgs(trailingOnly = TRUE)[1], "patients.csv"))
formula <- reformulate(setdiff(names(patients), c("period", "status")), "Hist(period, status)")
model <- FGR(formula, patients, cause = 1)
# Score refits the model from its call, where the variable's name would mean nothing.
model$call$formula <- formula
times <- c(7, 14, 30)
score <- function(...) {
  Score(list(model), Hist(period, status) ~ 1, patients, times = times, cause = 1, progress.bar = NULL, ...)
}
apparent <- score()$AUC$score$AUC
resamples <- 20
seconds <- system.time(suppressWarnings(score(split.method = "bootcv", B = resamples, seed = 1)))
cat(sprintf('{"seconds": %f, "values": [%s]}\n', seconds[["elapsed"]] / resamples, paste(apparent, collapse = ", ")))
