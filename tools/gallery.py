"""Gather the notebooks' records into figures/: the pictures, claims.csv and the gallery page."""

import csv
import json
import re
import shutil
from pathlib import Path
from typing import Any

COLUMNS = ["test", "claim", "paper", "measured", "verdict"]
MEASURED = ("tooth", "helsinki", "tb", "04a", "head")


def _literal(text: str) -> str:
    """Text, such as a scan's name, that Markdown will show as it is."""
    return re.sub(r"([\\`*_\[\]<>|#&!$~])", r"\\\1", " ".join(text.split()))


def _page(records: dict[str, Any]) -> str:
    claims = [claim for record in records.values() for claim in record["claims"].values()]
    counts = [
        f"{sum(c['verdict'] == v for c in claims)} {v}" for v in ("reproduced", "partly", "differs")
    ]
    lines = [
        "# Figures and claims",
        "",
        "`./run_all.sh` writes this page, the figures and [claims.csv](claims.csv).",
    ]
    lines += ["", "## The paper's claims", ""]
    if claims:
        lines += [f"Verdicts: {', '.join(counts)}.", ""]
        lines += ["| Test | Claim | Paper | Measured | Verdict | Rule |", "|---" * 6 + "|"]
    else:
        lines += ["Verdicts are given only for the paper's tests, at the paper's settings."]
    for claim in claims:
        verdict = (
            claim["verdict"] if claim["verdict"] == "reproduced" else f"**{claim['verdict']}**"
        )
        cells = [claim[column] for column in COLUMNS[:4]] + [verdict, claim["rule"]]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    for name, record in records.items():
        settings = ", ".join(
            f"`{key}={value}`".replace("\n", " ") for key, value in record["parameters"].items()
        )
        lines += ["", f"## [{record['title']}](../notebooks/{name}.ipynb)", ""]
        lines += [f"Parameters: {settings}. Versions: {record['versions']}."]
        for figure, about in record["figures"].items():
            lines += ["", f"![{figure}]({figure}.png)", "", _literal(about["caption"])]
    return "\n".join([*lines, ""])


def publish(results: dict[str, Path], target: Path, stand_ins: bool = False) -> None:
    """Merge each notebook's folder of results into `target`, which changes only at the end.

    Figures of measured scans stay if their data was absent, and stand-ins do not replace them.
    """
    draft, old = target.with_name(f".{target.name}.new"), target.with_name(f".{target.name}.old")
    if old.exists() and not target.exists():  # an earlier swap was cut short
        old.rename(target)
    for leftover in draft, old:
        shutil.rmtree(leftover, ignore_errors=True)
    target.mkdir(parents=True, exist_ok=True)
    shutil.copytree(target, draft)
    index = draft / "records.json"
    records = json.loads(index.read_text("utf-8")) if index.exists() else {}
    for name, folder in results.items():
        record, before = json.loads((folder / "record.json").read_text("utf-8")), records.get(name)
        made = {
            k: v
            for k, v in record["figures"].items()
            if stand_ins or v["scan"] in (None, *MEASURED)
        }
        for figure in made:
            shutil.copyfile(folder / f"{figure}.png", draft / f"{figure}.png")
        if not made:
            continue
        for figure, about in before["figures"].items() if before else ():
            if about["scan"] in MEASURED:
                made.setdefault(figure, about)
            elif figure not in made:
                (draft / f"{figure}.png").unlink(missing_ok=True)
        records[name] = record | {"figures": made}
    records = dict(sorted(records.items()))
    index.write_text(json.dumps(records, indent=1, ensure_ascii=False) + "\n", "utf-8")
    (draft / "README.md").write_text(_page(records), "utf-8")
    with (draft / "claims.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            claim for record in records.values() for claim in record["claims"].values()
        )
    target.rename(old)
    draft.rename(target)
    shutil.rmtree(old)
