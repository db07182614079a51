"""The timed workloads. Each is sized to take 0.2 to 1 s on glibc."""

from dataclasses import dataclass

from .session import SOURCE, Command, Session, require

SYNTHETIC = "allocation-bound"
PROGRAMS = "real programs"
QUICK_DIVISOR = 5


@dataclass(frozen=True)
class Synthetic:
    pattern: str  # its name in workloads/main.c
    threads: int
    steps: int
    big_blocks: bool = False  # over 64 KiB

    def command(self, session: Session, name: str, *options: str) -> Command:
        steps = self.steps // QUICK_DIVISOR if session.quick else self.steps
        return Command(
            name, [session.tool("workload"), self.pattern, str(self.threads), str(steps), *options]
        )


SYNTHETICS = {
    "small-1": Synthetic("small", 1, 8_000_000),
    "small-2": Synthetic("small", 2, 12_000_000),
    "small-8": Synthetic("small", 8, 12_000_000),
    "small-64": Synthetic("small", 64, 12_000_000),
    "free-in-order": Synthetic("in-order", 1, 2_400_000),
    "free-in-reverse": Synthetic("in-reverse", 1, 2_400_000),
    "free-at-random": Synthetic("at-random", 1, 2_000_000),
    "server": Synthetic("server", 4, 6_000_000),
    "producer-consumer": Synthetic("pipeline", 2, 2_000_000),
    "medium": Synthetic("medium", 1, 1_500_000),
    "mixed-8": Synthetic("mixed", 8, 1_500_000),
    "scratch-1": Synthetic("scratch", 1, 3_000_000, big_blocks=True),
    "scratch-8": Synthetic("scratch", 8, 3_000_000, big_blocks=True),
    "large": Synthetic("large", 1, 100, big_blocks=True),
    "realloc": Synthetic("realloc", 1, 600_000, big_blocks=True),
    "false-sharing": Synthetic("false-sharing", 2, 3_000_000),
    "phases": Synthetic("phases", 1, 3_000_000),
}

INPUTS = SOURCE / "programs"


def real_programs(quick: bool) -> dict[str, Command]:
    def scaled(amount: int) -> str:
        return str(amount // QUICK_DIVISOR if quick else amount)

    commands = [
        Command("python3", ["python3", "-B", "-s", str(INPUTS / "orders.py"), scaled(12_000)],
                {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"}),
        Command("perl", ["perl", str(INPUTS / "weblog.pl"), scaled(50_000)],
                {"PERL_HASH_SEED": "1"}),
        Command("lua", ["lua5.4", str(INPUTS / "markup.lua"), scaled(400)]),
        Command("sqlite3", ["sqlite3", "-bail", "-init", "/dev/null", "-cmd",
                            f".parameter set @sales {scaled(70_000)}", ":memory:"],
                stdin=str(INPUTS / "shop.sql")),
        Command("g++", ["g++", "-std=c++14", "-O0" if quick else "-O2", "-S", "-o", "-",
                        str(INPUTS / "routes.cc")]),
        Command("z3", ["z3", str(INPUTS / "bakery.smt2")]),
    ]
    return {command.name: command for command in commands}


GROUPS = {SYNTHETIC: list(SYNTHETICS), PROGRAMS: list(real_programs(quick=False))}
NAMES = [*GROUPS[SYNTHETIC], *GROUPS[PROGRAMS]]


def command_for(session: Session, name: str) -> Command:
    if name in SYNTHETICS:
        return SYNTHETICS[name].command(session, name)
    command = real_programs(session.quick)[name]
    program, *arguments = command.argv
    return Command(name, [require(program), *arguments], command.settings, command.stdin)
