#!/usr/bin/python3 -B
"""The benchmark's runner: what it refuses, computes and prints. Nothing here depends on a timing.
Run it in the build folder."""

import json
import os
import subprocess
import sys
import tempfile
import unittest
from dataclasses import replace
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

SOURCE = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(SOURCE / "bench"))

from runner import chart, cli, counts, nginx, stats, timing, workloads  # noqa: E402
from runner.allocators import NAMES, PRIVATE, SHARED, Allocator  # noqa: E402
from runner.report import BenchError, Section, Table, as_markdown, as_text, splice  # noqa: E402
from runner.session import Command, Session  # noqa: E402

BUILD = Path.cwd()
GLIBC = Allocator("glibc")
OURS = Allocator(PRIVATE, BUILD / ".libs/libslabmalloc.so")
OURS_SHARED = replace(OURS, name=SHARED, shared=True)
TRUE = Command("true", ["true"])
HOSTILE = '<b>&"|\x1b[2J\\'


def session_of(*allocators, rounds=1):
    return Session(BUILD, {each.name: each for each in allocators}, rounds)


def compare(*arguments):
    argv = [sys.executable, "-B", SOURCE / "bench/benchmark.py", "--build", BUILD, *arguments]
    return subprocess.run(argv, capture_output=True, text=True, check=False)


def samples_of(seconds, names=workloads.NAMES):
    """Three equal rounds, in which `seconds` gives the time of a workload on an allocator."""
    return timing.Samples({
        name: {each: [{timing.TIME: seconds(name, each), timing.RSS: 1024}] * 3 for each in NAMES}
        for name in names
    })


class Trust(unittest.TestCase):
    def refused(self, command, allocator, reason):
        with self.assertRaisesRegex(BenchError, reason):
            session_of(allocator).run(command, allocator)

    def test_a_library_that_is_not_loaded_is_noticed(self):
        self.refused(TRUE, Allocator("absent", BUILD / "absent.so"), "malloc came from .*libc.so")

    def test_a_library_without_malloc_is_noticed(self):
        empty = Allocator("empty", BUILD / "bench/.libs/empty.so")
        self.refused(TRUE, empty, "malloc came from .*libc.so")

    def test_a_child_on_another_allocator_is_noticed(self):
        witness = session_of().tool("witness.so")
        self.refused(Command("env", ["env", f"LD_PRELOAD={witness}", "true"]), OURS, "libc.so")

    def test_a_private_heap_does_not_pass_for_a_shared_one(self):
        command = Command("env", ["env", "-u", "SLABMALLOC_SHARED", "true"])
        self.refused(command, OURS_SHARED, "the heap was private, not shared")

    def test_a_run_without_a_witness_is_refused(self):
        with self.assertRaisesRegex(BenchError, "static or setuid"):
            GLIBC.verify("")

    def test_a_failure_is_reported_with_its_last_words(self):
        self.refused(Command("sh", ["sh", "-c", "echo why >&2; exit 3"]), GLIBC, "status 3: why")
        self.refused(Command("sh", ["sh", "-c", "kill -9 $$"]), GLIBC, "signal 9")

    def test_output_that_differs_is_noticed_even_far_in(self):
        command = Command("sh", ["sh", "-c", "seq 100000; echo $LD_PRELOAD"])
        with self.assertRaisesRegex(BenchError, "on slabmalloc: the output differs"):
            timing.interleave(session_of(GLIBC, OURS), [command])
        samples = timing.interleave(session_of(GLIBC, OURS), [command], same_output=False)
        self.assertEqual(samples.allocators, ["glibc", PRIVATE])

    def test_the_shell_cannot_tune_an_allocator(self):
        with mock.patch.dict(os.environ, MALLOC_ARENA_MAX="1", SLABMALLOC_CHECK="1"):
            self.assertNotIn("MALLOC_", session_of().run(Command("env", ["env"]), GLIBC).output)

    def test_each_round_starts_with_another_allocator(self):
        session = session_of(GLIBC, OURS, rounds=2)
        with mock.patch.object(session, "run", wraps=session.run) as run:
            timing.interleave(session, [TRUE])
        order = [call.args[1] for call in run.call_args_list]
        self.assertEqual(order, [GLIBC, GLIBC, OURS, OURS, GLIBC])  # the first one warms up

    def test_a_zone_that_cannot_be_made_is_left_out_with_its_reason(self):
        session = session_of(GLIBC, OURS_SHARED)
        self.assertEqual(session.drop_unusable_zone(), [])
        session.shared_size = "lots"
        self.assertIn("SLABMALLOC_SIZE", session.drop_unusable_zone()[0])
        self.assertEqual(list(session.allocators), ["glibc"])

    def test_every_workload_gives_one_checksum_on_every_heap(self):
        session = session_of(GLIBC, OURS, OURS_SHARED)
        commands = [replace(each, steps=max(2, each.steps // 1000)).command(session, name)
                    for name, each in workloads.SYNTHETICS.items()]
        samples = timing.interleave(session, commands)  # which refuses outputs that differ
        self.assertEqual(list(samples.runs), list(workloads.SYNTHETICS))

    def test_nginx_and_we_agree_on_a_pool_and_a_region(self):
        for trace in "mixed", "request":
            self.assertEqual(list(nginx.duel(session_of(), trace)), nginx.ENGINES)


class Figures(unittest.TestCase):
    def verdicts(self, samples):
        return {target.measure: target.met for target in timing.targets(samples)}

    def test_spread_ignores_an_outlier(self):
        self.assertAlmostEqual(stats.spread([9, 10, 1000, 11, 8]), 0.2)
        self.assertEqual(stats.spread([5]), 0)

    def test_means_are_geometric_and_of_medians(self):
        self.assertAlmostEqual(stats.mean_ratio([[1, 2, 90], [8, 8, 8]], [[4] * 3, [1] * 3]), 2)

    def test_a_target_is_judged_before_rounding(self):
        measure = "time, allocation-bound, against glibc"
        for ratio, met in (0.6499, True), (0.6501, False):
            samples = samples_of(lambda _, each: ratio if each == PRIVATE else 1)
            self.assertIs(self.verdicts(samples)[measure], met)

    def test_one_slow_workload_misses_its_own_target(self):
        samples = samples_of(lambda name, each: {"z3": 1.2}.get(name, .5) if each == PRIVATE else 1)
        missed = [target for target in timing.targets(samples)
                  if not target.met and "shared" not in target.measure]
        self.assertEqual([target.result for target in missed], ["1.200 (z3)"])

    def test_a_part_of_the_workloads_earns_no_verdict(self):
        samples = samples_of(lambda _, each: 0.1 if each == PRIVATE else 1, ["small-1", "perl"])
        self.assertEqual(set(self.verdicts(samples).values()), {None})

    def test_only_instructions_below_the_counted_function_count(self):
        profile = ["fn=main", "calls=1 0", "0 900", "fn=counted", "3 50", "cfn=malloc",
                   "calls=2 0", "4 70", "+1 5", "cfn=free", "calls=2 0", "* 30"]
        self.assertEqual(counts.instructions_below(profile, "counted"), 100)

    def test_only_system_calls_between_the_marks_count(self):
        mark = 'access("bench-mark", F_OK) = -1'
        trace = ["brk(NULL) = 0", mark, "madvise(0x1000) = 0", mark, "exit(0)"]
        self.assertEqual(counts.calls_between_marks(trace), ["madvise"])
        with self.assertRaises(BenchError):
            counts.calls_between_marks(trace[:3])


class Reports(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def test_a_users_command_stays_text_in_every_format(self):
        stem = self.folder / "result"
        done = compare("-a", "glibc,slabmalloc", "-r", "2", "-o", stem, "--", "true", HOSTILE)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertNotIn("\x1b", done.stdout + done.stderr)
        runs = json.loads(stem.with_suffix(".json").read_text())["sections"][1]["data"]["runs"]
        self.assertEqual(len(runs[f"true '{HOSTILE}'"][PRIVATE]), 2)
        words = "".join(ElementTree.parse(stem.with_suffix(".svg")).getroot().itertext())
        self.assertIn('<b>&"|\\x1b[2J', words)
        self.assertIn(r'\<b\>\&"\|', stem.with_suffix(".md").read_text())
        self.assertEqual(compare("--load", stem.with_suffix(".json")).stdout, done.stdout)

    def test_tables_line_up(self):
        section = Section("any", [Table("Time", ["name", "ms"], [["a", "1.5"], ["bcdef", "10.0"]])])
        self.assertEqual(as_text(section).splitlines()[3:], ["a       1.5", "bcdef  10.0"])
        self.assertIn("| --- | --: |", as_markdown(section))

    def test_a_faster_allocator_is_drawn_left_of_the_line(self):
        samples = samples_of(lambda _, each: 0.5 if each == PRIVATE else 1, ["perl"])
        bars = [shape.attrib for shape in ElementTree.fromstring(chart.draw(samples))
                if shape.get("fill") == chart.OUR_COLOURS[PRIVATE]]
        self.assertEqual((float(bars[1]["x"]), float(bars[1]["width"])),
                         (chart.LABELS, chart.PANEL / 2))

    def test_publishing_fills_the_page_and_keeps_its_prose(self):
        original = (SOURCE / "docs/benchmarks.md").read_text()
        page = self.folder / "benchmarks.md"
        page.write_text(original)
        sections = [Section(name, notes=[f"about {name}"]) for name in ["machine", *cli.PROBES]]
        with self.assertRaisesRegex(BenchError, "lacks workloads"):
            cli.publish(sections, self.folder)
        self.assertEqual(page.read_text(), original)
        cli.publish([*sections, timing.summarise(samples_of(lambda *_: 1))], self.folder)
        published = page.read_text()
        for section in sections:
            self.assertIn(section.notes[0], published)
        for name in "machine", "targets", *cli.SECTIONS:
            published, original = (splice(text, Section(name)) for text in (published, original))
        self.assertEqual(published, original)
        ElementTree.parse(self.folder / "benchmarks.svg")

    def test_bad_input_is_named(self):
        (self.folder / "other.json").write_text("[]")
        for arguments, status, words in [
            (["-w", "smal"], 2, "'smal' is none of"),
            (["-r", "0"], 2, "not a positive number"),
            (["--with", "old=/absent.so"], 2, "old=/absent.so"),
            (["--load", self.folder / "other.json"], 1, "not a result of this benchmark"),
            (["-o", self.folder / "result", "--", "/absent"], 1, "/absent: No such file"),
        ]:
            done = compare(*arguments)
            self.assertEqual(done.returncode, status, done.stderr)
            self.assertIn(words, done.stderr)


if __name__ == "__main__":
    unittest.main(buffer=True)
