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


def _papers_claims(records: dict[str, Any]) -> list[dict[str, str]]:
    papers = [record for record in records.values() if record.get("paper", True)]
    return [claim for record in papers for claim in record["claims"].values()]


def _table(claims: list[dict[str, str]]) -> list[str]:
    lines = [
        "| Test | Claim | Paper | Measured | Verdict | Rule | Cause, and other set-ups |",
        "|---" * 7 + "|",
    ]
    for claim in claims:
        verdict = claim["verdict"]
        shown = verdict if verdict == "reproduced" else f"**{verdict}**"
        cells = [claim[column] for column in COLUMNS[:4]] + [shown, claim["rule"]]
        cells.append(" ".join(claim.get("remarks", ())))
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return lines


def _file_name(figure: str, notebook: str, records: dict[str, Any]) -> str:
    """A figure keeps its name, unless another notebook's figure has it."""
    others = [record for name, record in records.items() if name != notebook]
    taken = {name.casefold() for record in others for name in record["figures"]}
    if figure.casefold() not in taken:
        return figure
    print(f"{notebook}: another notebook has a figure {figure}; this one is {notebook}_{figure}")
    return f"{notebook}_{figure}"


def _page(records: dict[str, Any]) -> str:
    claims = _papers_claims(records)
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
        lines += [f"Verdicts: {', '.join(counts)}.", "", *_table(claims)]
    else:
        lines += ["Verdicts are given only for the paper's tests, at the paper's settings."]
    for name, record in records.items():
        settings = ", ".join(
            f"`{key}={value}`".replace("\n", " ") for key, value in record["parameters"].items()
        )
        lines += ["", f"## [{record['title']}](../notebooks/{name}.ipynb)", ""]
        lines += [f"Parameters: {settings}. Versions: {record['versions']}."]
        if record["claims"] and not record.get("paper", True):
            lines += ["", "This notebook's own claims:", "", *_table([*record["claims"].values()])]
        for figure, about in record["figures"].items():
            lines += ["", f"![{figure}]({figure}.png)", "", _literal(about["caption"])]
    return "\n".join([*lines, ""])


def publish(results: dict[str, Path], target: Path, stand_ins: bool = False) -> None:
    """Merge each notebook's folder of results into `target`, which changes only at the end.

    Figures of measured scans stay if their data was absent, and stand-ins do not replace them.
    """
    draft = target.with_name(f".{target.name}.new")
    old = target.with_name(f".{target.name}.old")
    if old.exists() and not target.exists():  # an earlier swap was cut short
        old.rename(target)
    for leftover in draft, old:
        shutil.rmtree(leftover, ignore_errors=True)
    target.mkdir(parents=True, exist_ok=True)
    shutil.copytree(target, draft)
    index = draft / "records.json"
    records = json.loads(index.read_text("utf-8")) if index.exists() else {}
    fresh = {
        name: json.loads((folder / "record.json").read_text("utf-8"))
        for name, folder in results.items()
    }
    for name in sorted(fresh, key=lambda name: not fresh[name].get("paper", True)):
        record = fresh[name]
        before = records.get(name)
        made = {}
        for figure, about in record["figures"].items():
            if stand_ins or about["scan"] in (None, *MEASURED):
                file = _file_name(figure, name, records)
                shutil.copyfile(results[name] / f"{figure}.png", draft / f"{file}.png")
                made[file] = about
        if record["figures"] and not made:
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
        writer.writerows(_papers_claims(records))
    target.rename(old)
    draft.rename(target)
    shutil.rmtree(old)
