name: oedlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - ipykernel>=6.29,<7
      - ipympl>=0.9.7
      - ipywidgets>=8.1
      - jupyterlab>=4.2
      - papermill>=2.6
      - pooch>=1.8
      - -e .
