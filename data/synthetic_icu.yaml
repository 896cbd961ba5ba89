# The default report. To start a parameter file of your own, copy this one.
format_version: 1
data: synthetic_icu.csv
time: day
event: status
horizon: 60
formula: >-
  age + female + saps_ii + intubated + pneumonia_on_admission + airway_infection + urinary_infection
  + other_infection + prior_hospital_stay + elective_surgery + emergency_surgery + cardiopulmonary
  + neurological + metabolic_or_renal
times: [7, 14, 30]
subgroups: [female, saps_ii]
title: Calibration report for a synthetic ICU cohort
event_label: nosocomial pneumonia
competing_label: death or discharge
period_label: day
labels:
  age: Age, years
  female: Female
  saps_ii: SAPS II
  intubated: Intubated
  pneumonia_on_admission: Pneumonia on admission
  airway_infection: Other airway infection
  urinary_infection: Urinary infection
  other_infection: Other infection
  prior_hospital_stay: In hospital before
  elective_surgery: Elective surgery
  emergency_surgery: Emergency surgery
  cardiopulmonary: Cardiopulmonary disease
  neurological: Neurological disease
  metabolic_or_renal: Metabolic or renal disease
