"""What run_all.sh does once its environment exists.

The modules that load the library are imported only by the commands that need them.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gallery
import nbformat
import options
import parameters
import yaml
from joblib import cpu_count
from options import ROOT

BUILD = ROOT / "build"
PACKAGES = ("oedlib", "numpy", "scipy", "matplotlib")  # whose versions the gallery states
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

# Unless told to keep it, glibc hands each large temporary array back and faults it in again.
KEEP_MEMORY = dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**28))


class Failed(Exception):
    """A step failed; the text says which."""


def execute(notebook: Path, copy: Path, values: dict[str, Any], env: dict[str, str]) -> None:
    """Run a notebook with papermill. Its streams go to ours, so that progress bars show."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "papermill", str(notebook), str(copy), "--kernel", "python3"]
    command += ["--no-progress-bar", "--log-level", "ERROR", "--execution-timeout", "7200"]
    command += ["--language", "python", "--cwd", str(notebook.parent)]
    command += ["--stderr-file", "/dev/fd/1"] if os.name == "posix" and sys.stdout.isatty() else []
    if values:
        command += ["--parameters_yaml", yaml.safe_dump(values)]  # JSON's 5e-05 is text in YAML
    started = time.monotonic()
    done = subprocess.run(command, env=os.environ | env, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["no message"])[-1]
        raise Failed(f"{notebook.stem} failed ({cause}); see {copy}. figures/ is unchanged")
    print(f"{notebook.stem}: {time.monotonic() - started:.0f} s", flush=True)


def _title(notebook: Path) -> str:
    for cell in parameters.cells(notebook):
        if cell["cell_type"] == "markdown" and (text := "".join(cell["source"]).strip()):
            return text.splitlines()[0].lstrip("# ")
    return notebook.stem


def _values_for(
    notebook: Path, folder: Path, workers: int, args: argparse.Namespace
) -> dict[str, Any]:
    """The parameters that say where and how a notebook runs, and at what size."""
    known = parameters.defaults(notebook)
    plumbing = {
        "output": str(folder),
        "cache": str(BUILD / "cache"),
        "explore": False,
        "workers": workers,
        "scheduler": args.scheduler or "",
    }
    chosen = {key: value for key, value in plumbing.items() if key in known}
    sizes = options.sizes().get(notebook.stem, {})
    return chosen | sizes.get("quick" if args.quick else "full", {})


def run_notebook(notebook: Path, folder: Path, chosen: dict[str, Any], workers: int) -> None:
    """Run a notebook into a folder, and complete the record that it leaves there."""
    shutil.rmtree(folder, ignore_errors=True)
    execute(notebook, folder / notebook.name, chosen, ONE_THREAD if workers == 1 else {})
    if (file := folder / "record.json").exists():
        used = parameters.defaults(notebook) | chosen
        packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
        record = json.loads(file.read_text())
        record["title"] = _title(notebook)
        record["paper"] = options.is_the_papers(notebook)
        record["parameters"] = {key: used[key] for key in used if key not in parameters.PLUMBING}
        record["versions"] = f"Python {platform.python_version()}, {packages}"
        file.write_text(json.dumps(record, default=str))


def _publish(folders: dict[str, Path], mode: str) -> None:
    target = ROOT / "figures" if mode == "full" else BUILD / mode / "figures"
    if mode != "full":
        shutil.rmtree(target, ignore_errors=True)
    results = {name: one for name, one in folders.items() if (one / "record.json").exists()}
    gallery.publish(results, target, stand_ins=mode != "full")
    print(f"Wrote {target / 'README.md'}")


def regenerate(args: argparse.Namespace) -> None:
    """Run notebooks side by side, with the longest first."""
    mode = "quick" if args.quick else "full"
    cores = args.workers or cpu_count()
    folders = {notebook.stem: BUILD / mode / notebook.stem for notebook in args.notebooks}

    def is_large(notebook: Path) -> bool:
        return "workers" in parameters.defaults(notebook) and not args.quick

    def run(notebook: Path) -> None:
        workers = cores if len(folders) == 1 or is_large(notebook) else 1
        folder = folders[notebook.stem]
        run_notebook(notebook, folder, _values_for(notebook, folder, workers, args), workers)

    longest_first = sorted(args.notebooks, key=lambda one: (is_large(one), one), reverse=True)
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(run, longest_first))
    _publish(folders, mode)


def sweep(args: argparse.Namespace) -> None:
    """Run one notebook with each combination of parameters, and keep all their results."""
    import sweeps

    (notebook,) = args.notebooks
    runs = parameters.combinations(notebook, args.pairs)
    cores = args.workers or cpu_count()
    home = BUILD / "custom" / (f"{notebook.stem}-quick" if args.quick else notebook.stem)
    folders = [home / sweeps.name_of([changes]) for changes in runs]

    def run(folder: Path, changes: dict[str, Any]) -> None:
        workers = max(cores // len(folders), 1)
        chosen = _values_for(notebook, folder, workers, args) | changes
        if chosen.get("path"):  # as the caller means it, since a notebook runs in its own folder
            chosen["path"] = str(Path(chosen["path"]).expanduser().absolute())
        stamp = sweeps.fingerprint(notebook, chosen)
        if len(folders) > 1 and sweeps.is_finished(folder, stamp):
            print(f"{folder.name}: kept from an earlier run", flush=True)
            return
        run_notebook(notebook, folder, chosen, workers)
        sweeps.mark_finished(folder, stamp)

    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(run, folders, runs))
    table = home / f"{sweeps.name_of(runs)}.csv"
    sweeps.write_table(table, runs, folders)
    print(f"Wrote {table}, and each run's figures in a folder beside it")


def refresh_outputs(names: list[str]) -> None:
    """Store the outputs that a fresh clone gives, without live widgets, which go stale."""

    def refresh(notebook: Path) -> None:
        copy = BUILD / "outputs" / notebook.name
        execute(notebook, copy, {}, ONE_THREAD | {"OEDLIB_PROGRESS": "0", "OEDLIB_DATA": ""})
        stored = nbformat.read(notebook, 4)
        fresh = nbformat.read(copy, 4)
        for cell, ran in zip(stored.cells, fresh.cells, strict=True):
            if cell.cell_type == "code":
                cell.outputs = ran.outputs
                cell.execution_count = ran.execution_count
                for output in cell.outputs:
                    output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        nbformat.write(stored, copy)
        copy.replace(notebook)

    with ThreadPoolExecutor(cpu_count()) as pool:
        list(pool.map(refresh, [options.find(name) for name in names] or options.notebooks()))


def test(arguments: list[str]) -> int:
    env = os.environ | ONE_THREAD | {"OEDLIB_PROGRESS": "0"}
    workers = str(min(cpu_count(), 4))
    return subprocess.call(
        [sys.executable, "-m", "pytest", "-n", workers, "--dist", "worksteal", *arguments],
        cwd=ROOT,
        env=env,
    )


def main() -> int:
    args = options.parse(sys.argv[1:])
    if args.command != "lab":
        os.environ.update(KEEP_MEMORY | os.environ)
    if data := os.environ.get("OEDLIB_DATA"):
        os.environ["OEDLIB_DATA"] = str(Path(data).resolve())
    elif (ROOT / "data").is_dir() and args.command != "test":
        os.environ["OEDLIB_DATA"] = str(ROOT / "data")
    try:
        if args.command == "setup":
            return 0
        if args.command == "test":
            return test(args.rest)
        if args.command == "docs":
            import website

            return website.build(BUILD)
        if args.command == "lab":
            os.chdir(ROOT)
            start = "--LabApp.default_url=/lab/tree/notebooks/00_start.ipynb"
            os.execv(sys.executable, [sys.executable, "-m", "jupyterlab", start, *args.rest])
        if args.command == "data":
            import fetch

            fetch.get_data(args.rest)
        elif args.command == "outputs":
            refresh_outputs(args.rest)
        elif args.pairs:
            sweep(args)
        else:
            regenerate(args)
    except (Failed, ValueError, OSError) as error:
        print(f"run_all.sh: {error}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("run_all.sh: interrupted; run it again to resume.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
