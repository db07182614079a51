"""The command line."""

import argparse
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from textwrap import fill

from . import allocators, workloads
from .allocators import Allocator
from .report import BenchError

EXAMPLES = """examples:
  bench/compare --quick                      everything, in under two minutes
  bench/compare -w 'small-*,perl' -r 3       some workloads, and nothing else
  bench/compare -w programs -a glibc,slabmalloc
  bench/compare -s startup,spike             some sections
  bench/compare -s spike --update            take one section of the whole run again
  bench/compare -w server --with old=/tmp/libslabmalloc.so
  bench/compare -- git log --stat            a command of your own

The exit status is 0 when every figure could be trusted, whether or not the targets were met;
1 when a run failed or could not be verified; 2 for a bad command line."""

WORKLOAD_ZONE, COMMAND_ZONE = "256m", "1g"

ALIASES = {
    "synthetic": workloads.GROUPS[workloads.SYNTHETIC],
    "programs": workloads.GROUPS[workloads.PROGRAMS],
}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return int(text)


def select(patterns: str, names: Sequence[str]) -> list[str]:
    """The names that a comma-separated list of names and globs stands for, in their own order."""
    chosen = set()
    for pattern in patterns.split(","):
        matches = [name for name in names
                   if fnmatchcase(name, pattern) or name in ALIASES.get(pattern, [])]
        if not matches:
            raise argparse.ArgumentTypeError(f"{pattern!r} is none of: {', '.join(names)}")
        chosen.update(matches)
    return [name for name in names if name in chosen]


def extra_allocator(text: str) -> Allocator:
    name, _, library = text.partition("=")
    if not name or name in allocators.NAMES or not Path(library).is_file():
        raise argparse.ArgumentTypeError(f"{text!r} is not a new name, '=' and a library's path")
    return Allocator(name, Path(library).absolute())


def parse(arguments: list[str], sections: list[str]) -> argparse.Namespace:
    lists = {"sections": sections, "workloads": [*workloads.NAMES, *ALIASES],
             "allocators": allocators.NAMES}
    listing = "\n".join(fill(f"{title}: {', '.join(names)}", 96, subsequent_indent="  ",
                             break_on_hyphens=False) for title, names in lists.items())
    parser = argparse.ArgumentParser(
        prog="bench/compare", description="Compares slabmalloc with other allocators.",
        epilog=f"{listing}\n\n{EXAMPLES}", formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--build", type=Path, default=Path(), help=argparse.SUPPRESS)
    add("-q", "--quick", action="store_true", help="shorter workloads and one round")
    add("-r", "--rounds", type=positive, metavar="N", help="default: 7, or 1 with --quick")
    add("-s", "--sections", type=lambda text: select(text, sections), metavar="LIST")
    add("-w", "--workloads", type=lambda text: select(text, workloads.NAMES), metavar="LIST")
    add("-a", "--allocators", type=lambda text: select(text, allocators.NAMES), metavar="LIST",
        help="default: all that are installed")
    add("--with", dest="extras", type=extra_allocator, action="append", default=[],
        metavar="NAME=LIBRARY", help="compare another library too; its path is not reported")
    add("--shared-size", metavar="SIZE",
        help=f"of the shared heap's zone (default: {WORKLOAD_ZONE}; {COMMAND_ZONE} for a command)")
    add("--stdin", type=Path, metavar="FILE", help="the input of your command")
    add("--any-output", action="store_true", help="let your command's output vary between runs")
    add("-o", "--output", type=Path, metavar="STEM",
        help="write STEM.json, .md and .svg (default: under bench/results)")
    add("--update", action="store_true",
        help="keep the sections already in STEM.json (default: the whole run's) that are not run")
    add("--load", type=Path, action="append", metavar="JSON",
        help="report earlier runs instead of measuring; a later file's sections win")
    add("--publish", action="store_true",
        help="put the tables and the chart in docs/benchmarks.md, its chart and README.md")
    add("command", nargs="*", help="after --: time this instead of the workloads")

    options = parser.parse_args(arguments)
    if options.command and (options.sections or options.workloads or options.publish):
        parser.error("your own command goes with none of --sections, --workloads and --publish")
    if options.update and (options.command or options.workloads or options.allocators):
        parser.error("--update takes whole sections: no command, --workloads or --allocators")
    if not options.command and (options.stdin or options.any_output):
        parser.error("--stdin and --any-output need a command of your own")
    if options.shared_size is None:
        options.shared_size = COMMAND_ZONE if options.command else WORKLOAD_ZONE
    return options


def chosen_allocators(options: argparse.Namespace) -> dict[str, Allocator]:
    found = allocators.available(options.build)
    if options.allocators is None and allocators.PRIVATE not in found:
        raise BenchError(f"slabmalloc is not built in {options.build}; run `make bench-tools`")
    for name in options.allocators or []:
        if name not in found:
            raise BenchError(f"{name} is not installed")
    chosen = [*(found[name] for name in options.allocators or found), *options.extras]
    return {allocator.name: allocator for allocator in chosen}
