"""Installing, Binder, and the direction of imports."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from conftest import ROOT, need
from packaging.requirements import Requirement

import oedlib

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    home = tmp_path / "checkout"
    shutil.copytree(ROOT / "oedlib", home / "oedlib", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "environment.yml", "requirements.txt", "README.md", "LICENSE":
        shutil.copy(ROOT / name, home)
    return home


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_works_outside_the_checkout(checkout, tmp_path, source):
    if source == "wheel":
        python("-m", "build", "--wheel", "--no-isolation", checkout)
        (package,) = checkout.glob("dist/*.whl")
    else:
        git = ["git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]:
            subprocess.run([*git, *step], check=True, capture_output=True)
        package = f"git+{checkout.as_uri()}"
    site = tmp_path / "site"
    python(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        package,
    )
    for name in EXTRAS["scans"]:  # which the base install lacks
        name = Requirement(name).name
        (site / f"{name}.py").write_text(f"raise ModuleNotFoundError(name={name!r})")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python(
        "-c", "import oedlib; oedlib.Experiment; print(oedlib.__file__)", **options
    )
    assert len(python(site / "bin/oedlib", "plan", "--pixels", "8", **options).splitlines()) == 11
    command = [sys.executable, site / "bin/oedlib", "inspect", checkout / "LICENSE"]
    said = subprocess.run(command, capture_output=True, text=True, **options).stderr
    assert said.strip().endswith('pip install "oedlib[scans]"')


def test_importing_loads_neither_matplotlib_nor_jupyter():
    loaded = python("-c", "import sys, oedlib; oedlib.plan; print(*sys.modules)").split()
    assert not {"matplotlib", "IPython", "ipywidgets", "ipykernel"} & set(loaded)


def test_environments_are_in_step_with_the_project():
    pins = [
        Requirement(line)
        for line in (ROOT / "requirements.txt").read_text().splitlines()
        if line[:1] != "#"
    ]
    for wanted in map(
        Requirement,
        PROJECT["dependencies"]
        + EXTRAS["scans"]
        + EXTRAS["notebooks"]
        + EXTRAS["test"]
        + EXTRAS["dask"]
        + EXTRAS["docs"],
    ):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == wanted.name]
        assert versions and all(version in wanted.specifier for version in versions), wanted
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert "python=" + PROJECT["requires-python"].removeprefix(">=") in conda
    assert conda[-1]["pip"] == ["-e .[scans,notebooks,test,dask]"]
    named = {Requirement(line).name for line in conda[1:-1]}
    assert {"numpy", "scipy", "matplotlib", "ipywidgets", "jupyterlab"} <= named
    assert {"papermill", "nbval", "pytest"} <= named
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == oedlib.__version__


def test_repo2docker_accepts_the_environment(checkout):
    need(importlib.util.find_spec("repo2docker"), "jupyter-repo2docker is not installed")
    recipe = python(
        "-m", "repo2docker", "--no-build", "--user-name", "jovyan", "--user-id", "1000", checkout
    )
    assert "environment.yml" in recipe
    assert recipe.index("src/ ${REPO_DIR}") < recipe.index(
        '--file "environment.yml"'
    )  # -e . needs it
