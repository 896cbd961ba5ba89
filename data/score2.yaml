# SCORE2 (Eur Heart J 2021;42:2439-54): the ten-year risk of cardiovascular disease at ages 40 to 69, without diabetes.
# The figures are those of github.com/dvicencio/RiskScorescvd (R/11_SCORE2_func.R), which cites the paper's supplement.
# A period is a year. smoker is 0 or 1, sbp is in mmHg, and cholesterol and hdl are in mmol/L.
name: SCORE2, low-risk region
strata:
  sex:
    male:
      coefficients:
        I((age - 60) / 5): 0.3742
        smoker: 0.6012
        I((sbp - 120) / 20): 0.2777
        I(cholesterol - 6): 0.1458
        I((hdl - 1.3) / 0.5): -0.2698
        I((age - 60) / 5):smoker: -0.0755
        I((age - 60) / 5):I((sbp - 120) / 20): -0.0255
        I((age - 60) / 5):I(cholesterol - 6): -0.0281
        I((age - 60) / 5):I((hdl - 1.3) / 0.5): 0.0426
      baseline_survival: {10: 0.9605}
      recalibration: {intercept: -0.5699, slope: 0.7476}
    female:
      coefficients:
        I((age - 60) / 5): 0.4648
        smoker: 0.7744
        I((sbp - 120) / 20): 0.3131
        I(cholesterol - 6): 0.1002
        I((hdl - 1.3) / 0.5): -0.2606
        I((age - 60) / 5):smoker: -0.1088
        I((age - 60) / 5):I((sbp - 120) / 20): -0.0277
        I((age - 60) / 5):I(cholesterol - 6): -0.0226
        I((age - 60) / 5):I((hdl - 1.3) / 0.5): 0.0613
      baseline_survival: {10: 0.9776}
      recalibration: {intercept: -0.7380, slope: 0.7019}
