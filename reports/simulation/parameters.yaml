format_version: 1
replications: 100
patients: 2500
k:
- 5
- 10
- 15
q:
- 0.2
- 0.4
- 0.8
censoring_degrees:
- weak
- medium
- strong
seed: 1
title: null
