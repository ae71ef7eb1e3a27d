"""Gather the notebooks' records into figures/: the pictures, claims.csv and the gallery page."""

import json
import re
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from oedlib.support.files import atomic
from oedlib.support.tables import table_text

COLUMNS = ["test", "claim", "paper", "measured", "verdict"]
MEASURED = ("tooth", "helsinki", "tb", "04a", "head")


def _literal(text: str) -> str:
    """Text, such as a scan's name, that Markdown will show as it is."""
    return re.sub(r"([\\`*_\[\]<>|#&!$~])", r"\\\1", " ".join(text.split()))


def record_in(folder: Path) -> dict[str, Any]:
    """What a run's `Report` has recorded, if anything."""
    file = folder / "record.json"
    return json.loads(file.read_text("utf-8")) if file.exists() else {}


def _papers_claims(records: dict[str, Any]) -> list[dict[str, str]]:
    papers = [record for record in records.values() if record.get("paper", True)]
    return [claim for record in papers for claim in record["claims"].values()]


def _table(claims: list[dict[str, str]]) -> list[str]:
    lines = ["| Test | Claim | Paper | Measured | Verdict | Rule | Remarks |", "|---" * 7 + "|"]
    for claim in claims:
        texts = [*(claim[name] for name in [*COLUMNS, "rule"]), " ".join(claim.get("remarks", ()))]
        cells = [_literal(str(text)) for text in texts]
        cells[4] = cells[4] if cells[4] == "reproduced" else f"**{cells[4]}**"
        lines.append("| " + " | ".join(cells) + " |")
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
    lines = ["# Figures and claims", ""]
    lines += ["`./run_all.sh` writes this page, the figures and [claims.csv](claims.csv)."]
    if claims:
        lines += ["", "## The paper's claims", ""]
        lines += [
            "This is the evidence for [the findings](../docs/findings.md).",
            "",
            *_table(claims),
        ]
    for name, record in records.items():
        settings = ", ".join(f"{key}={value}" for key, value in record["parameters"].items())
        lines += ["", f"## [{_literal(record['title'])}](../notebooks/{quote(name)}.ipynb)", ""]
        lines += [f"Parameters: {_literal(settings)}. Versions: {record['versions']}."]
        if record["claims"] and not record.get("paper", True):
            lines += ["", "This notebook's own claims:", "", *_table([*record["claims"].values()])]
        for figure, about in record["figures"].items():
            lines += ["", f"![{_literal(figure)}]({quote(figure)}.png)"]
            lines += ["", _literal(about["caption"])]
    return "\n".join([*lines, ""])


def publish(results: dict[str, Path], target: Path, stand_ins: bool = False) -> None:
    """Merge each notebook's folder of results into `target`, one run at a time.

    Figures of measured scans stay if their data was absent, and stand-ins do not replace them.
    """
    target.mkdir(parents=True, exist_ok=True)
    with FileLock(target.with_name(f".{target.name}.lock")):
        _merge(results, target, stand_ins)


def _merge(results: dict[str, Path], target: Path, stand_ins: bool) -> None:
    index = target / "records.json"
    records = json.loads(index.read_text("utf-8")) if index.exists() else {}
    fresh = {name: record for name, one in results.items() if (record := record_in(one))}
    for name in sorted(fresh, key=lambda name: not fresh[name].get("paper", True)):
        record = fresh[name]
        before = records.get(name)
        made = {}
        for figure, about in record["figures"].items():
            if stand_ins or about["scan"] in (None, *MEASURED):
                file = _file_name(figure, name, records)
                shutil.copyfile(results[name] / f"{figure}.png", target / f"{file}.png")
                made[file] = about
        if not made and (record["figures"] or not record["claims"]):
            continue
        for figure, about in before["figures"].items() if before else ():
            if about["scan"] in MEASURED:
                made.setdefault(figure, about)
            elif figure not in made:
                (target / f"{figure}.png").unlink(missing_ok=True)
        records[name] = record | {"figures": made}
    records = dict(sorted(records.items()))
    with atomic(index) as stream:
        stream.write((json.dumps(records, indent=1, ensure_ascii=False) + "\n").encode())
    (target / "README.md").write_text(_page(records), "utf-8")
    rows = [{name: claim[name] for name in COLUMNS} for claim in _papers_claims(records)]
    (target / "claims.csv").write_text(table_text(rows), "utf-8")
