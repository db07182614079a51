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

from runner import (chart, classes, cli, counts, locks, nginx, patterns, results,  # noqa: E402
                    rounds, stats, targets, timing, workloads)
from runner.allocators import FINE, NAMES, PRIVATE, SHARED, Allocator  # noqa: E402
from runner.report import (BenchError, Section, Table, as_markdown, as_text,  # noqa: E402
                           splice, verdicts)
from runner.samples import BEST, BEST_IN_BOUND, RSS, TIME, Samples  # noqa: E402
from runner.sections import SECTIONS  # noqa: E402
from runner.session import Command, Run, Session  # noqa: E402

BUILD = Path.cwd()
GLIBC = Allocator("glibc")
OURS = Allocator(PRIVATE, BUILD / ".libs/libslabmalloc.so")
OURS_SHARED = replace(OURS, name=SHARED, shared=True)
PEERS = [name for name in NAMES if not name.startswith("slab")]
TRUE = Command("true", ["true"])
HOSTILE = '<b>&"|\x1b[2J\\'


def session_of(*allocators, rounds=1):
    return Session(BUILD, {each.name: each for each in allocators}, rounds)


def compare(*arguments):
    argv = [sys.executable, "-B", SOURCE / "bench/benchmark.py", "--build", BUILD, *arguments]
    return subprocess.run(argv, capture_output=True, text=True, check=False)


def samples_of(seconds, names=workloads.NAMES, kib=lambda each: 1024):
    """Three equal rounds, in which `seconds` gives the time of a workload on an allocator."""
    return Samples({
        name: {each: [{TIME: seconds(name, each), RSS: kib(each)}] * 3 for each in NAMES}
        for name in names
    }, PEERS)


def interleave(session, commands, **options):
    section = Section("workloads")
    return rounds.interleave(session, section, commands, **options), section.notes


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
        identify = session_of().tool("identify.so")
        self.refused(Command("env", ["env", f"LD_PRELOAD={identify}", "true"]), OURS, "libc.so")

    def test_a_private_heap_does_not_pass_for_a_shared_one(self):
        command = Command("env", ["env", "-u", "SLABMALLOC_SHARED", "true"])
        self.refused(command, OURS_SHARED, "the heap was private, not shared")

    def test_a_run_that_names_no_allocator_is_refused(self):
        with self.assertRaisesRegex(BenchError, "static or setuid"):
            GLIBC.verify("")

    def test_a_failure_is_reported_with_its_last_words(self):
        self.refused(Command("sh", ["sh", "-c", "echo why >&2; exit 3"]), GLIBC, "status 3: why")
        self.refused(Command("sh", ["sh", "-c", "kill -9 $$"]), GLIBC, "signal 9")

    def test_output_that_differs_is_noticed_even_far_in(self):
        command = Command("sh", ["sh", "-c", "seq 100000; echo $LD_PRELOAD"])
        samples, notes = interleave(session_of(GLIBC, OURS, rounds=2), [command, TRUE])
        self.assertRegex(" ".join(notes), "^FAILED.* sh on slabmalloc: the output differs")
        self.assertIsNone(samples.ratio(["sh"], PRIVATE, "glibc", TIME))
        self.assertEqual(len(samples.series("true", PRIVATE, TIME)), 2)
        self.assertEqual(interleave(session_of(GLIBC, OURS), [command], same_output=False)[1], [])

    def test_a_setting_that_the_library_ignores_is_noticed(self):
        self.refused(Command("env", ["env", "-u", "SLABMALLOC_CLASSES", "true"]),
                     OURS.with_settings(SLABMALLOC_CLASSES="fine"), "classes were nginx's")

    def test_huge_pages_can_be_denied(self):
        command = Command("grep", ["grep", "THP_enabled", "/proc/self/status"])
        run = session_of().run(command, GLIBC.with_settings(BENCH_NO_HUGE_PAGES="1"))
        self.assertEqual(run.output.split(), ["THP_enabled:", "0"])

    def test_a_run_that_hangs_is_ended(self):
        self.refused(Command("sleep", ["sleep", "1000"], time_limit=0.01), GLIBC, "out of time")

    def test_a_librarys_folder_stays_out_of_errors(self):
        with self.assertRaisesRegex(BenchError, r"'absent\.so'") as caught:
            session_of().run(TRUE, Allocator("absent", BUILD / "absent.so"))
        self.assertNotIn(str(BUILD), str(caught.exception))

    def test_redis_gives_the_same_replies_on_glibc_and_on_us(self):
        session = session_of(GLIBC, OURS)
        server = workloads.redis.located(session, workloads.redis.command(3))
        self.assertEqual(interleave(session, [server])[1], [])
        self.refused(replace(server, links_allocator=False), GLIBC, "came from .*jemalloc")

    def test_the_shell_cannot_tune_an_allocator(self):
        with mock.patch.dict(os.environ, MALLOC_ARENA_MAX="1", SLABMALLOC_CHECK="1"):
            self.assertNotIn("MALLOC_", session_of().run(Command("env", ["env"]), GLIBC).output)

    def test_each_round_starts_with_another_allocator(self):
        session = session_of(GLIBC, OURS, rounds=2)
        with mock.patch.object(session, "run", wraps=session.run) as run:
            interleave(session, [TRUE])
        order = [call.args[1] for call in run.call_args_list]
        self.assertEqual(order, [GLIBC, GLIBC, OURS, OURS, GLIBC])  # the first one warms up

    def test_a_zone_that_cannot_be_made_is_left_out_with_its_reason(self):
        session = session_of(GLIBC, OURS_SHARED)
        self.assertEqual(session.drop_unusable(), [])
        session.shared_size = "lots"
        self.assertIn("SLABMALLOC_SIZE", session.drop_unusable()[0])
        self.assertEqual(list(session.allocators), ["glibc"])

    def test_every_workload_gives_one_checksum_on_every_heap(self):
        session = session_of(GLIBC, OURS, OURS_SHARED)
        commands = [replace(each, steps=max(2, each.steps // 1000)).command(session, name)
                    for name, each in workloads.SYNTHETICS.items()]
        samples, failures = interleave(session, commands)
        self.assertEqual((list(samples.runs), failures), (list(workloads.SYNTHETICS), []))

    def test_the_run_lock_is_counted_apart_from_the_others(self):
        session = session_of()
        command = workloads.Synthetic("in-order", 1, 20_000).command(session, "free-in-order")
        counted = locks.count_locks(session, command, OURS)
        self.assertTrue(0 < counted["run lock"] < counted["all locks"], counted)

    def test_a_pattern_reports_what_it_made_resident(self):
        few, many = (patterns.probe_kib(session_of(), ["small-buffers", count], GLIBC)
                     for count in ("1", "2000"))
        self.assertGreater(many - few, 1500 * 4)

    def test_nginx_and_we_agree_on_a_pool_and_a_region(self):
        for trace in "mixed", "request":
            self.assertEqual(list(nginx.play(session_of(), trace)), nginx.ENGINES)


class Figures(unittest.TestCase):
    def verdicts(self, samples):
        return {target.measure: target.met for target in targets.judge(samples)}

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
        missed = [target.result for target in targets.judge(samples)
                  if not target.met and not target.measure.startswith("slab")]
        self.assertEqual(missed, ["1.200 (1.20 to 1.20): z3"] * 3 + ["z3"])

    def test_an_interval_is_students_and_level_where_it_spans_one(self):
        ratio = stats.paired_ratio([[1, 4, 16]], [[2, 4, 8]])  # logarithms to base 2: -1, 0, 1
        self.assertAlmostEqual(ratio.interval[1], 2 ** (4.303 / 3 ** 0.5))
        self.assertEqual(ratio.text(), "1.00 (0.18 to 5.60, level)")
        self.assertEqual(stats.paired_ratio([[1, 5, 9]], [[2, 10]]).text(), "0.50 (0.50 to 0.50)")
        for freedom, quantile in (6, 2.447), (17, 2.110), (60, 2.000):
            self.assertAlmostEqual(stats.student_95(freedom), quantile, delta=0.01)

    def test_a_peer_that_wins_with_too_much_memory_gives_two_figures(self):
        times = {"jemalloc-huge": 0.25, "mimalloc": 0.5, FINE: 0.1}
        mib = {"jemalloc-huge": 142, "mimalloc": 140}
        samples = samples_of(lambda _, each: times.get(each, 1), ["perl"],
                             lambda each: 1024 * mib.get(each, 100))
        self.assertEqual([samples.best_peer("perl", which) for which in (BEST, BEST_IN_BOUND)],
                         ["jemalloc-huge", "mimalloc"])
        losses, wins = timing.wins_and_losses(samples)
        self.assertEqual(losses.rows, [["perl", "jemalloc-huge", "4.00 (4.00 to 4.00)",
                                        "mimalloc", "2.00 (2.00 to 2.00)"]])
        self.assertEqual(wins.rows, [])

    def test_only_peers_that_are_clearly_behind_stop_early(self):
        costs = {"glibc": (9, 1), "greedy": (1, 99), "frugal": (2, 1), "close": (2.02, 1),
                 "slow": (3, 1), PRIVATE: (9, 1), FINE: (1, 1)}
        session = session_of(*(replace(OURS if name.startswith("slab") else GLIBC, name=name)
                               for name in costs), rounds=7)
        session.run = lambda _, each: Run({"working_seconds": costs[each.name][0],
                                           RSS: costs[each.name][1] * 1024}, "", "")
        samples, _ = interleave(session, [TRUE], plan=rounds.Plan(True, 3))
        self.assertEqual([len(each) for each in samples.runs["true"].values()],
                         [7, 7, 7, 7, 2, 7, 3])

    def test_the_run_without_huge_pages_denies_them_to_everyone(self):
        section = Section("no-huge-pages")
        command = Command("grep", ["grep", "-q", "THP_enabled:.0", "/proc/self/status"])
        with mock.patch.object(workloads, "commands_for", return_value=[command]):
            timing.without_huge_pages(session_of(GLIBC, OURS, OURS_SHARED), section)
        self.assertFalse(section.failed, section.notes)
        self.assertEqual(list(section.data["runs"]["grep"]), ["glibc", PRIVATE])

    def test_the_smallest_arena_is_found_from_either_side(self):
        def run(_, heap):
            if int(heap.settings["SLABMALLOC_SIZE"]) < needed:
                raise BenchError("out of memory")
            return Run({}, "digest", "")

        for needed in 900, 1300, 9000:
            found = classes.smallest_arena(mock.Mock(run=run, quick=False), TRUE, OURS, 1000,
                                           Run({"seconds": 1}, "digest", ""))
            self.assertTrue(needed <= found <= needed * 1.01, found)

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

    def test_publishing_fills_the_pages_and_keeps_their_prose(self):
        places = {"docs/benchmarks.md": ["machine", "targets", "losses", *SECTIONS],
                  "README.md": ["headline"]}
        (self.folder / "docs").mkdir()
        for name in places:
            (self.folder / name).write_text((SOURCE / name).read_text())
        sections = [Section(name, method=f"about {name}") for name in ["machine", *SECTIONS]]
        with self.assertRaisesRegex(BenchError, "lacks workloads"):
            results.publish([sections[0], *sections[2:]], self.folder)
        timing.summarise(samples_of(lambda name, each: 7 if (name, each) == ("z3", PRIVATE) else 1),
                         sections[1])
        results.publish(sections, self.folder)
        page = (self.folder / "docs/benchmarks.md").read_text()
        for section in sections:
            self.assertIn(section.method, page)
        self.assertEqual(page.count("7.00 (7.00 to 7.00)"), 1)
        self.assertIn("1.21 (1.21 to 1.21)", (self.folder / "README.md").read_text())
        for name, markers in places.items():
            texts = [(top / name).read_text() for top in (self.folder, SOURCE)]
            for marker in markers:
                texts = [splice(text, Section(marker)) for text in texts]
            self.assertEqual(*texts)
        ElementTree.parse(self.folder / "docs/benchmarks.svg")

    def test_a_section_is_taken_again_without_losing_the_others(self):
        stem = self.folder / "result"
        results.save([Section(name, notes=["old"]) for name in ("pool", "spike", "locks")], stem)
        later = [Section("pool", notes=["new"]), Section("spike", notes=["new"], failed=True)]
        results.save(later, self.folder / "later")
        done = compare("--load", self.folder / "later.json", "--update", "-o", stem)
        self.assertIn("these sections failed: spike", done.stderr)
        self.assertEqual([each.notes for each in results.load(stem.with_suffix(".json"))],
                         [["new"], ["old"], ["old"]])

    def test_a_fault_in_a_section_is_only_that_sections(self):
        section = cli.take(session_of(), "broken", lambda *_: {}["key"])
        self.assertTrue(section.failed)
        self.assertIn("KeyError", section.notes[0])

    def test_missed_targets_come_first(self):
        samples = samples_of(lambda _, each: 0.9 if each == PRIVATE else 1)
        tables = verdicts([Section("workloads", targets=targets.judge(samples))]).tables
        self.assertEqual([table.title for table in tables], ["Targets missed", "Targets met"])

    def test_bad_input_is_named(self):
        (self.folder / "other.json").write_text("[]")
        for arguments, status, words in [
            (["-w", "smal"], 2, "'smal' is none of"),
            (["-r", "0"], 2, "not a positive number"),
            (["-w", "perl", "--update"], 2, "takes whole sections"),
            (["--with", "old=/absent.so"], 2, "old=/absent.so"),
            (["--load", self.folder / "other.json"], 1, "not a result of this benchmark"),
            (["-o", self.folder / "result", "--", "/absent"], 1, "/absent: No such file"),
        ]:
            done = compare(*arguments)
            self.assertEqual(done.returncode, status, done.stderr)
            self.assertIn(words, done.stderr)


if __name__ == "__main__":
    unittest.main(buffer=True)
