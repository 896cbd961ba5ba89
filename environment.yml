# In this folder: conda env create, and then conda activate subcal.
name: subcal
channels:
  - conda-forge
  - nodefaults
# The upper limits keep pip from replacing a package that conda has installed.
dependencies:
  - python>=3.11,<3.15  # pygam has no release for 3.15
  - jupyter
  - jupytext>=1.16
  - papermill>=2.6
  - nbval>=0.11
  - numpy>=2,<2.5  # as numba requires, which the tests need
  - scipy>=1.13,<1.17  # as pygam requires
  - pandas>=3
  - statsmodels>=0.14.6
  - pygam>=0.12,<0.13
  - matplotlib>=3.10
  - pip
  # pyproject.toml lists the smaller dependencies, and what else the tests need.
  - pip:
      - --editable .[test]
