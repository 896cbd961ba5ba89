format_version: 1
data: null
learning: null
model: null
equation: null
predictions: null
source_names: null
recalibration: null
prediction_kind: null
prediction_times: null
prediction_columns: null
id: null
time: day
start: null
end: null
event:
- status
event_of_interest: 1
censored: 0
time_unit: null
horizon: 60
interval: null
entry: null
weight: null
centre: null
cluster: null
imputation: null
censoring_by: null
partial_periods: weighted
missing_codes: null
sheet: null
encoding: null
decimal: null
date_order: null
formula: age + female + saps_ii + intubated + pneumonia_on_admission + airway_infection
  + urinary_infection + other_infection + prior_hospital_stay + elective_surgery +
  emergency_surgery + cardiopulmonary + neurological + metabolic_or_renal
learner: fine-gray
baseline: pspline
link: cloglog
smoothing: ubre
censoring: kaplan-meier
engine: auto
std_errors: model
penalty: null
missing: drop
imputations: 20
censoring_from: null
groups: 20
times:
- 7
- 14
- 30
thresholds: null
subgroups:
- female
- saps_ii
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
synthetic: false
title: External validation in a second synthetic ICU
