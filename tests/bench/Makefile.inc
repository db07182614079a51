TESTS += tests/bench/runner_test.py
EXTRA_DIST += tests/bench/runner_test.py
