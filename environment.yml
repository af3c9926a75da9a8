# conda supplies Python; the packages are those of the lock file.
name: fluidlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
