"""Compiles generated models with default settings, and counts how many are right.

Each is calibrated on 128 samples and scored against ONNX Runtime on 128 others. The models are
those of tests/generated. Results are appended to a file, and a run resumes where that file ends.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

from common import print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

RESULTS = {
    "good": "Above 25 dB",
    "warned": "Warned about",
    "refused": "Refused",
    "silent": "Poor without a warning",
    "crashed": "Crashed",
}
FIRST_SEED = 100_000  # lower seeds are for development and for the test suite


def read_records(path: Path) -> dict[int, dict[str, Any]]:
    """The results so far, by seed. A line that an interruption cut short is left out."""
    lines = path.read_text().splitlines() if path.exists() else []
    records = [json.loads(line) for line in lines if line.endswith("}")]
    return {record["seed"]: record for record in records}


def run(seed: int) -> dict[str, Any]:
    from generated.trial import run_trial

    started = time.process_time()
    try:
        record: dict[str, Any] = run_trial(seed)
    except Exception as error:  # a fault, which is counted so that the run can go on
        record = {"seed": seed, "kinds": [], "result": "crashed", "message": repr(error)}
    return record | {"seconds": round(time.process_time() - started, 3)}


def show(records: list[dict[str, Any]]) -> None:
    rows = []
    for kind in ["all", *sorted({kind for record in records for kind in record["kinds"]})]:
        counts = Counter(r["result"] for r in records if kind == "all" or kind in r["kinds"])
        rows.append([kind, f"{counts.total():,}", *(f"{counts[key]:,}" for key in RESULTS)])
    print_table(["Models with", "Count", *RESULTS.values()], rows)
    alarms = sum(record["result"] == "good" and bool(record["message"]) for record in records)
    print(f"{alarms} of those above 25 dB also drew a warning.")
    for record in records:
        if record["result"] in ("silent", "crashed"):
            print(json.dumps(record))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--results", type=Path, default=Path("build/generated_graphs.jsonl"))
    arguments = parser.parse_args()
    arguments.results.parent.mkdir(parents=True, exist_ok=True)
    records = read_records(arguments.results)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    for seed in seeds:
        if seed not in records:
            records[seed] = run(seed)
            with arguments.results.open("a") as file:
                file.write(f"\n{json.dumps(records[seed])}")
    show([records[seed] for seed in seeds])


if __name__ == "__main__":
    main()
