# In this folder: conda env create. The dependencies come from pyproject.toml.
name: subcal
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --editable .[lab]
