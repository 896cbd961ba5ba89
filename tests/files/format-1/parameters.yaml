format_version: 1
data: synthetic.csv
time: day
start: null
end: null
event:
- status
event_of_interest: 1
censored: 0
horizon: 7
interval: null
sheet: null
encoding: null
decimal: null
date_order: null
formula: s(age, n_splines=5) + ward * scale(score) + cr(dose, df=2)
baseline: pspline
link: cloglog
smoothing: ubre
censoring: kaplan-meier
std_errors: model
censoring_from: null
groups: 20
times:
- 3
- 6
subgroups:
- ward
splits: 4
learning_fraction: 0.8
compare: null
seed: 1
title: null
event_label: null
competing_label: null
period_label: null
labels:
  age: Age
synthetic: true
