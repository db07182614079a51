"""The timed workloads, sized so that a whole run stays under 15 minutes on two cores."""

from dataclasses import dataclass, replace
from pathlib import Path

from . import redis
from .report import Section, Unavailable
from .session import SOURCE, Command, Session, require

SYNTHETIC = "allocation-bound"
PROGRAMS = "real programs"
QUICK_DIVISOR = 8
BIG_ZONE = "512m"


@dataclass(frozen=True)
class Synthetic:
    pattern: str  # its name in workloads/main.c
    threads: int
    steps: int
    big_blocks: bool = False  # over 64 KiB

    def command(self, session: Session, name: str) -> Command:
        steps = self.steps // QUICK_DIVISOR if session.quick else self.steps
        argv = [session.tool("workload"), self.pattern, str(self.threads), str(steps)]
        return Command(name, argv, zone_size=BIG_ZONE if self.big_blocks else None)


SYNTHETICS = {
    "small-1": Synthetic("small", 1, 4_000_000),
    "small-2": Synthetic("small", 2, 6_000_000),
    "small-8": Synthetic("small", 8, 6_000_000),
    "small-64": Synthetic("small", 64, 6_000_000),
    "free-in-order": Synthetic("in-order", 1, 1_200_000),
    "free-in-reverse": Synthetic("in-reverse", 1, 1_200_000),
    "free-at-random": Synthetic("at-random", 1, 1_000_000),
    "server": Synthetic("server", 4, 3_000_000),
    "producer-consumer": Synthetic("pipeline", 2, 1_000_000),
    "mixed-8": Synthetic("mixed", 8, 600_000),
    "medium": Synthetic("medium", 1, 700_000),
    "scratch-1": Synthetic("scratch", 1, 1_000_000, big_blocks=True),
    "scratch-8": Synthetic("scratch", 8, 1_500_000, big_blocks=True),
    "buffer-1": Synthetic("buffer", 1, 300_000, big_blocks=True),
    "buffer-8": Synthetic("buffer", 8, 120_000, big_blocks=True),
    "buffer-64": Synthetic("buffer", 64, 100_000, big_blocks=True),
    "live-buffers-1": Synthetic("live-buffers", 1, 30_000, big_blocks=True),
    "live-buffers-8": Synthetic("live-buffers", 8, 30_000, big_blocks=True),
    "live-buffers-64": Synthetic("live-buffers", 64, 30_000, big_blocks=True),
    "large": Synthetic("large", 1, 32, big_blocks=True),
    "realloc": Synthetic("realloc", 1, 300_000, big_blocks=True),
    "false-sharing": Synthetic("false-sharing", 2, 2_000_000),
    "phases": Synthetic("phases", 1, 1_600_000),
}
# What the shared heap's targets cover.
SMALL_AND_MEDIUM = [name for name, each in SYNTHETICS.items() if not each.big_blocks]

INPUTS = SOURCE / "programs"


def real_programs(quick: bool) -> dict[str, Command]:
    def scaled(amount: int) -> str:
        return str(amount // QUICK_DIVISOR if quick else amount)

    python = {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"}
    headers = max(Path("/usr/include/c++").glob("*/bits"), default="")
    commands = [
        Command("python3", ["python3", "-B", "-s", str(INPUTS / "orders.py"), scaled(6_400)],
                python),
        Command("python3-trees",
                ["python3", "-B", "-s", str(INPUTS / "trees.py"), "12" if quick else "15"], python),
        Command("perl", ["perl", str(INPUTS / "weblog.pl"), scaled(20_000)],
                {"PERL_HASH_SEED": "1"}),
        Command("ruby", ["ruby", "--disable-gems", str(INPUTS / "mail.rb"), scaled(3_200)]),
        Command("lua", ["lua5.4", str(INPUTS / "markup.lua"), scaled(240)]),
        Command("sqlite3", ["sqlite3", "-bail", "-init", "/dev/null", "-cmd",
                            f".parameter set @sales {scaled(40_000)}", ":memory:"],
                stdin=str(INPUTS / "shop.sql")),
        Command("g++", ["g++", "-std=c++14", "-E" if quick else "-S", "-O0", "-o", "-",
                        str(INPUTS / "routes.cc")]),
        Command("z3", ["z3", str(INPUTS / "bakery.smt2")]),
        Command("doxygen", ["doxygen", str(INPUTS / "headers.doxyfile")],
                {"HEADERS": str(headers), "PATTERN": "stl_*map.h" if quick else "stl_*.h"}),
        redis.command(int(scaled(240))),
    ]
    return {command.name: command for command in commands}


GROUPS = {SYNTHETIC: list(SYNTHETICS), PROGRAMS: list(real_programs(quick=False))}
NAMES = [*GROUPS[SYNTHETIC], *GROUPS[PROGRAMS]]


def command_for(session: Session, name: str) -> Command:
    if name in SYNTHETICS:
        return SYNTHETICS[name].command(session, name)
    command = real_programs(session.quick)[name]
    if name == "redis":
        return redis.located(session, command)
    program, *arguments = command.argv
    return replace(command, argv=[require(program), *arguments])


def commands_for(session: Session, names: list[str], section: Section) -> list[Command]:
    """Those that this machine can run. The section names the rest."""
    commands = []
    for name in names:
        try:
            commands.append(command_for(session, name))
        except Unavailable as reason:
            section.notes.append(f"Left out: {reason}.")
    return commands
