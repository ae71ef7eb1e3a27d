"""What run_all.sh does once its environment exists."""

import argparse
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from threading import Event
from typing import Any

import gallery
import nbformat
import options
import parameters
import psutil
import sweeps
from filelock import FileLock
from joblib import cpu_count
from options import ROOT

BUILD = ROOT / "build"
PACKAGES = ("oedlib", "numpy", "scipy", "matplotlib")  # whose versions the gallery states
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

# Unless told to keep it, glibc hands each large temporary array back and faults it in again.
KEEP_MEMORY = dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**28))
_STOPPING = Event()


def _stop(*_: object) -> None:
    """End every kernel and worker along with this process."""
    _STOPPING.set()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    raise KeyboardInterrupt


def execute(notebook: Path, copy: Path, env: dict[str, str]) -> str:
    """Run a notebook's copy in place, from the notebook's folder. Returns why it failed, if so."""
    path = str(copy).replace("{", "{{").replace("}", "}}")  # papermill formats its paths
    command = [sys.executable, "-m", "papermill", path, path, "--kernel", "python3"]
    command += ["--no-progress-bar", "--log-level", "ERROR", "--execution-timeout", "7200"]
    command += ["--language", "python", "--cwd", str(notebook.parent)]
    command += ["--stderr-file", "/dev/fd/1"] if os.name == "posix" and sys.stdout.isatty() else []
    if _STOPPING.is_set():
        return "stopped"
    started = time.monotonic()
    done = subprocess.run(command, env=os.environ | env, stderr=subprocess.PIPE, text=True)
    print(f"{notebook.stem}: {time.monotonic() - started:.0f} s", flush=True)
    return (done.stderr.strip().splitlines() or ["no message"])[-1] if done.returncode else ""


def _values_for(notebook: Path, workers: int, args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that say where and how a notebook runs, and at what size."""
    known = parameters.defaults(notebook)
    plumbing = {
        "cache": str(BUILD / "cache"),
        "explore": False,
        "workers": workers,
        "scheduler": args.scheduler or "",
    }
    chosen = {key: value for key, value in plumbing.items() if key in known}
    sizes = options.sizes().get(notebook.stem, {})
    return chosen | sizes.get("quick" if args.quick else "full", {})


def run_notebook(notebook: Path, folder: Path, chosen: dict[str, Any], workers: int) -> str:
    """Run a notebook in a draft, whose files replace those in a folder. Returns any failure."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder.with_name(f".{folder.name}")
    copy = draft / notebook.name
    with FileLock(folder / ".lock"):
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        values = chosen | {"output": str(draft)}
        watching = sweeps.watching(notebook, chosen, draft)
        nbformat.write(parameters.injected(notebook, values, *watching), copy)
        if cause := execute(notebook, copy, ONE_THREAD if workers == 1 else {}):
            return f"{notebook.stem} failed ({cause}); see {copy}"
        if record := gallery.record_in(draft):
            used = parameters.defaults(notebook) | chosen
            packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
            record |= {
                "title": parameters.title(notebook),
                "paper": options.is_the_papers(notebook),
            }
            record["parameters"] = {
                key: used[key] for key in used if key not in parameters.PLUMBING
            }
            record["versions"] = f"Python {platform.python_version()}, {packages}"
            (draft / "record.json").write_text(json.dumps(record, default=str))
        earlier = [f"{name}.png" for name in gallery.record_in(folder).get("figures", ())]
        for own in "record.json", *earlier:
            (folder / own).unlink(missing_ok=True)
        shutil.copytree(draft, folder, dirs_exist_ok=True)
        shutil.rmtree(draft)
    return ""


def _side_by_side(work: Any, cores: int, *lists: Any) -> list[str]:
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(work, *lists))


def _raise_any(failures: list[str]) -> None:
    if any(failures):
        raise ValueError(".\n".join(filter(None, failures)))


def regenerate(args: argparse.Namespace) -> None:
    """Run notebooks side by side, with the longest first. Publish only if all succeed."""
    mode = "quick" if args.quick else "full"
    cores = args.workers or cpu_count()
    folders = {notebook.stem: BUILD / mode / notebook.stem for notebook in args.notebooks}

    def is_large(notebook: Path) -> bool:
        return "workers" in parameters.defaults(notebook) and not args.quick

    def run(notebook: Path) -> str:
        workers = cores if len(folders) == 1 or is_large(notebook) else 1
        chosen = _values_for(notebook, workers, args)
        return run_notebook(notebook, folders[notebook.stem], chosen, workers)

    longest_first = sorted(args.notebooks, key=lambda one: (is_large(one), one), reverse=True)
    _raise_any(_side_by_side(run, cores, longest_first))
    target = BUILD / mode / "figures" if args.quick else ROOT / "figures"
    gallery.publish(folders, target, stand_ins=args.quick)
    print(f"Wrote {target / 'README.md'}")


def sweep(args: argparse.Namespace) -> None:
    """Run one notebook with each combination of parameters, and keep all their results."""
    (notebook,) = args.notebooks
    runs = parameters.combinations(notebook, args.pairs)
    cores = args.workers or cpu_count()
    home = BUILD / "custom" / (f"{notebook.stem}-quick" if args.quick else notebook.stem)
    folders = [home / sweeps.name_of([changes]) for changes in runs]
    print(f"Runs of {notebook.stem}: {len(runs)}", flush=True)

    def run(folder: Path, changes: dict[str, Any]) -> str:
        workers = max(cores // len(folders), 1)
        chosen = _values_for(notebook, workers, args) | changes
        if chosen.get("path"):  # as the caller means it, since a notebook runs in its own folder
            chosen["path"] = str(Path(chosen["path"]).expanduser().absolute())
        if len(folders) > 1 and sweeps.is_current(folder, notebook, chosen):
            print(f"{folder.name}: kept from an earlier run", flush=True)
            return ""
        return run_notebook(notebook, folder, chosen, workers)

    failures = _side_by_side(run, cores, folders, runs)
    table = home / f"{sweeps.name_of(runs)}.csv"
    sweeps.write_table(table, runs, folders, failures)
    if len(runs) == 1 and not any(failures):
        gallery.publish({notebook.stem: folders[0]}, home.with_name("figures"), stand_ins=True)
    print(f"Wrote {table}, and each run's figures in a folder beside it")
    _raise_any(failures)


def refresh_outputs(names: list[str]) -> None:
    """Store a fresh clone's outputs, without live widgets, or warnings and their paths."""

    def refresh(notebook: Path) -> str:
        (BUILD / "outputs").mkdir(parents=True, exist_ok=True)
        copy = Path(shutil.copy(notebook, BUILD / "outputs"))
        if cause := execute(
            notebook, copy, ONE_THREAD | {"OEDLIB_PROGRESS": "0", "OEDLIB_DATA": ""}
        ):
            return f"{notebook.stem} failed ({cause}); see {copy}"
        stored = nbformat.read(notebook, 4)
        fresh = nbformat.read(copy, 4)
        for cell, ran in zip(stored.cells, fresh.cells, strict=True):
            if cell.cell_type == "code":
                cell.outputs = [one for one in ran.outputs if one.get("name") != "stderr"]
                cell.execution_count = ran.execution_count
                for output in cell.outputs:
                    output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        nbformat.write(stored, copy)
        copy.replace(notebook)
        return ""

    notebooks = [options.find(name) for name in names] or options.notebooks()
    _raise_any(_side_by_side(refresh, cpu_count(), notebooks))


def test(arguments: list[str]) -> int:
    env = os.environ | ONE_THREAD | {"OEDLIB_PROGRESS": "0"}
    workers = str(min(cpu_count(), 4))
    command = [sys.executable, "-m", "pytest", "-n", workers, "--dist", "worksteal", *arguments]
    return subprocess.call(command, cwd=ROOT, env=env)


def main() -> int:
    args = options.parse(sys.argv[1:])
    os.environ.pop("MPLBACKEND", None)  # which would keep figures out of the notebooks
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
    except (ValueError, OSError) as error:
        print(f"run_all.sh: {error}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("run_all.sh: interrupted; run it again to resume.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _stop)
    sys.exit(main())
