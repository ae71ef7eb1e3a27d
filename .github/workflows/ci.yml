# Runs .ci/run, and publishes the site from main. It has not been tried on GitHub.
name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    env:
      OEDLIB_DATA: ${{ github.workspace }}/data
      OEDLIB_CHROMIUM: google-chrome
      OEDLIB_REQUIRE_ALL: "" # only some of the measured scans can be fetched
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: ./run_all.sh data
      - run: .ci/run
      - uses: actions/upload-pages-artifact@v3
        with:
          path: build/site

  publish:
    if: github.event_name == 'push' && github.ref == 'refs/heads/main'
    needs: check
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment: github-pages
    steps:
      - uses: actions/deploy-pages@v4
