name: oedlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - numpy>=2.0
  - scipy>=1.15
  - matplotlib>=3.9
  - ipykernel>=6.29,<7
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - papermill>=2.6
  - nbval>=0.11
  - pytest
  - pip
  - pip:
      - -e .[scans,notebooks,test,dask]
