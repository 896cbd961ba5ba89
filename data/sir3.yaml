# For the real SIR-3 patients: subcal report dataS.rda --params data/sir3.yaml
# README.md in this folder says where to get dataS.rda.
format_version: 1
time: day
event: [e1, e2]
event_of_interest: e1
horizon: 60
formula: >-
  age + SAPS_II + female + intubation + pneumonia + harn + other_inf + hospital + elective + emergency
  + card_pul + neurological + met_ren
times: [7, 14, 30]
subgroups: [female, SAPS_II]
title: Calibration report for the SIR-3 cohort
event_label: nosocomial pneumonia
competing_label: death or discharge
period_label: day
labels:
  age: Age, years
  SAPS_II: SAPS II
  female: Female
  intubation: Intubated
  pneumonia: Pneumonia on admission
  harn: Urinary infection
  other_inf: Other infection
  hospital: In hospital before
  elective: Elective surgery
  emergency: Emergency surgery
  card_pul: Cardiopulmonary disease
  neurological: Neurological disease
  met_ren: Metabolic or renal disease
