# One split in mgcv and glm: Rscript mgcv.R FOLDER bam|gam LINK. The tables are ready before the clock starts.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mgcv))
learning <- read.csv(file.path(arguments[1], "learning.csv"))
validation <- read.csv(file.path(arguments[1], "validation.csv"))
covariates <- setdiff(names(learning), c("period", "y", "weight"))
formula <- reformulate(c(covariates, "s(period, bs = 'ps', k = 10)"), "y")
knots <- list(period = 1 + (max(learning$period) - 1) * (-3:10) / 7)
family <- binomial(arguments[3])

one_split <- function() {
  model <- if (arguments[2] == "bam") {
    bam(formula, family, learning, weights = weight, knots = knots, discrete = TRUE)
  } else {
    gam(formula, family, learning, weights = weight, knots = knots)
  }
  validation$logit <- qlogis(predict(model, validation, type = "response"))
  full <- glm(y ~ logit, binomial, validation, weights = weight)
  glm(y ~ offset(logit), binomial, validation, weights = weight)
  c(coef(model)[covariates], coef(full)[2])
}

# The first run loads what mgcv needs.
for (run in 1:2) seconds <- system.time(values <- suppressWarnings(one_split()))[["elapsed"]]
cat(sprintf('{"seconds": %f, "values": [%s]}\n', seconds, paste(values, collapse = ", ")))
