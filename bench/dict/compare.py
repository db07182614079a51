"""Times the dictionary beside OpenResty's. docs/dict.md has the method."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

ENGINES = ["openresty", "slabmalloc"]
# The number of keys, a dictionary that holds them, and how many of calls.c's workloads to run.
SCALES = [(100_000, "16m", 8), (1_000_000, "160m", 2)]
TARGET = 0.5
JUDGED = {("get", 100_000), ("set", 100_000)}

CONFIG = """
load_module "{modules}/ndk_http_module.so";
load_module "{modules}/ngx_http_lua_module.so";
daemon off; master_process off; pid pid; error_log stderr; events {{}}
http {{ access_log off; lua_shared_dict dogs {size}; init_by_lua_file "{script}"; }}
"""


def run_nginx(build: Path, size: str, settings: dict[str, object]) -> list[Any]:
    """nginx exits from calls.lua, and never listens."""
    nginx = build / "servers/bin/nginx"
    if not nginx.exists():
        sys.exit("bench-dict: nginx is not unpacked; run `make servers`")
    environment = os.environ | {f"BENCH_{name}": str(value) for name, value in settings.items()}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nginx.conf").write_text(CONFIG.format(
            modules=build / "servers/usr/lib/nginx/modules", size=size,
            script=Path(__file__).resolve().with_name("calls.lua")))
        run = subprocess.run([str(nginx), "-e", "stderr", "-p", folder, "-c", "nginx.conf"],
                             env=environment, stdout=subprocess.PIPE, text=True, check=False)
    if run.returncode != 0 or not run.stdout:
        sys.exit(f"bench-dict: nginx gave no figures, and ended with status {run.returncode}")
    return [json.loads(line) for line in run.stdout.splitlines()]


def measure(build: Path, rounds: int, calls: int) -> list[dict[str, Any]]:
    cases = []
    for keys, size, workloads in SCALES:
        print(f"dict: {keys:,} keys", file=sys.stderr)
        samples = run_nginx(build, size, {
            "MODULE": build / "bench/dict/.libs/calls.so", "KEYS": keys, "CALLS": calls,
            "ROUNDS": rounds, "WORKLOADS": workloads})
        for name in dict.fromkeys(sample["workload"] for sample in samples):
            own = [sample for sample in samples if sample["workload"] == name]
            ratios = [sample["slabmalloc"] / sample["openresty"] for sample in own]
            cases.append({
                "label": f"{name}, {keys:,} keys", "workload": name, "keys": keys,
                **{engine: [sample[engine] for sample in own] for engine in ENGINES},
                "ratio": median(ratios), "ratio_range": [min(ratios), max(ratios)],
                "target": TARGET if (name, keys) in JUDGED else None})
    return cases


def table(cases: list[dict[str, Any]]) -> str:
    lines = ["| call | keys | OpenResty, ns | slabmalloc, ns | ratio (range) | target |",
             "|---|--:|--:|--:|--:|---|"]
    for case in cases:
        low, high = case["ratio_range"]
        verdict = ""
        if case["target"] is not None:
            verdict = f"{case['target']:.2f}: {'met' if case['ratio'] <= TARGET else 'MISSED'}"
        cells = [case["workload"], f"{case['keys']:,}",
                 *(f"{median(case[engine]):.0f}" for engine in ENGINES),
                 f"{case['ratio']:.2f} ({low:.2f} to {high:.2f})", verdict]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=Path.cwd(), help="the build folder")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--quick", action="store_true", help="an eighth of the calls in a round")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--save", type=Path, help="also write the JSON to this file")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    cases = measure(options.build.resolve(), options.rounds, 50_000 if options.quick else 400_000)
    document = json.dumps({"unit": "ns per call", "cases": cases}, indent=1)
    if options.save:
        options.save.parent.mkdir(parents=True, exist_ok=True)
        options.save.write_text(document + "\n")
    print(document if options.json else table(cases))


if __name__ == "__main__":
    main()
