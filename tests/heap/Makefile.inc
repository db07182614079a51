# The programs are not linked with the library: the suite preloads it, or links them itself.

# Without -fno-builtin the compiler would remove the very calls that are under test.
HEAP_TEST_CFLAGS = $(AM_CFLAGS) -fno-builtin -pthread
HEAP_TEST_CXXFLAGS = -std=c++17 -Wall -Wextra -fno-builtin -fsized-deallocation
HEAP_TEST_MODULE = -module -avoid-version -shared -rpath /nowhere

# Only a position-independent program leaves its weak symbols for the preload to fill in.
check_PROGRAMS += tests/heap/scenario
tests_heap_scenario_SOURCES = tests/heap/scenarios/list.h tests/heap/scenarios/where.h \
	tests/heap/scenarios/scenario.h tests/heap/scenarios/main.c tests/heap/scenarios/helpers.c \
	tests/heap/scenarios/kernel.c tests/heap/scenarios/kernel.h tests/heap/scenarios/classes.c \
	tests/heap/scenarios/cost.c \
	tests/heap/scenarios/entry.c tests/heap/scenarios/hosts.c tests/heap/scenarios/info.c \
	tests/heap/scenarios/limit.c tests/heap/scenarios/loading.c tests/heap/scenarios/memory.c \
	tests/heap/scenarios/buffers.c \
	tests/heap/scenarios/long_runs.c tests/heap/scenarios/resident.c tests/heap/scenarios/space.c \
	tests/heap/scenarios/mistakes.c tests/heap/scenarios/model.c tests/heap/scenarios/threads.c
if GLIBC
tests_heap_scenario_SOURCES += tests/heap/scenarios/binding.c
endif
tests_heap_scenario_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_scenario_CFLAGS = $(HEAP_TEST_CFLAGS) -fPIE
tests_heap_scenario_LDFLAGS = -pie
tests_heap_scenario_LDADD = tests/libsupport.la

HEAP_TEST_C_MODULES = tests/heap/early.la tests/heap/wrapper.la tests/heap/plugin.la \
	tests/heap/forwarder.la
check_LTLIBRARIES += $(HEAP_TEST_C_MODULES) tests/heap/cxx_plugin.la
tests_heap_early_la_SOURCES = tests/heap/modules/early.c tests/heap/modules/module.h
tests_heap_early_la_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_early_la_CFLAGS = $(HEAP_TEST_CFLAGS)
tests_heap_early_la_LDFLAGS = $(HEAP_TEST_MODULE)
tests_heap_wrapper_la_SOURCES = tests/heap/modules/wrapper.c
tests_heap_wrapper_la_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_wrapper_la_CFLAGS = $(HEAP_TEST_CFLAGS)
tests_heap_wrapper_la_LDFLAGS = $(HEAP_TEST_MODULE)
tests_heap_forwarder_la_SOURCES = tests/heap/modules/forwarder.c
tests_heap_forwarder_la_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_forwarder_la_CFLAGS = $(HEAP_TEST_CFLAGS)
tests_heap_forwarder_la_LDFLAGS = $(HEAP_TEST_MODULE)
tests_heap_plugin_la_SOURCES = tests/heap/modules/plugin.c
tests_heap_plugin_la_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_plugin_la_CFLAGS = $(HEAP_TEST_CFLAGS)
tests_heap_plugin_la_LDFLAGS = $(HEAP_TEST_MODULE)
tests_heap_cxx_plugin_la_SOURCES = tests/heap/modules/cxx_plugin.cc
tests_heap_cxx_plugin_la_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_cxx_plugin_la_CXXFLAGS = $(HEAP_TEST_CXXFLAGS)
tests_heap_cxx_plugin_la_LDFLAGS = $(HEAP_TEST_MODULE)

check_PROGRAMS += tests/heap/worker tests/heap/as_setuid tests/heap/operators tests/heap/replacing
tests_heap_worker_SOURCES = tests/heap/programs/worker.c
tests_heap_worker_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_worker_CFLAGS = $(HEAP_TEST_CFLAGS)
tests_heap_as_setuid_SOURCES = tests/heap/programs/as_setuid.c
tests_heap_as_setuid_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_operators_SOURCES = tests/heap/programs/operators.cc tests/heap/programs/forms.h
tests_heap_operators_CPPFLAGS = $(SUITE_FLAGS)
tests_heap_operators_CXXFLAGS = $(HEAP_TEST_CXXFLAGS) -fPIE
tests_heap_operators_LDFLAGS = -pie
tests_heap_replacing_SOURCES = tests/heap/programs/replacing.cc
tests_heap_replacing_CPPFLAGS = $(SUITE_FLAGS)
# gcc would ask for a sized delete, whose absence is the point.
tests_heap_replacing_CXXFLAGS = $(HEAP_TEST_CXXFLAGS) -Wno-extra -fPIE
tests_heap_replacing_LDFLAGS = -pie

EXTRA_DIST += tests/heap/run-portable tests/heap/programs/linked.c tests/heap/programs/linked.cc \
	tests/heap/programs/indirect.cc tests/heap/programs/unload_core.py tests/heap/programs/host.c \
	tests/heap/programs/sanitized.c

# All that tests/heap/run-portable needs.
.PHONY: heap-scenarios
heap-scenarios: $(lib_LTLIBRARIES) tests/heap/scenario$(EXEEXT) $(HEAP_TEST_C_MODULES)

# For run-portable --static. A weak name takes nothing from an archive, so some are asked for.
SCENARIO_NAMES = malloc slm_heap_pool slm_pool_capacity slm_pool_check slm_pool_walk \
	slm_pool_usable_size
CLEANFILES += tests/heap/scenario-static
tests/heap/scenario-static: $(tests_heap_scenario_OBJECTS) tests/libsupport.la libslabmalloc.la
	$(AM_V_GEN)$(CC) $(CFLAGS) -static -o $@ $(tests_heap_scenario_OBJECTS) $(SCENARIO_NAMES:%=-u %) \
		tests/.libs/libsupport.a .libs/libslabmalloc.a $(LIBS)

if HAVE_CRITERION
check_PROGRAMS += tests/heap/heap_test
TESTS += tests/heap/heap_test
tests_heap_heap_test_SOURCES = tests/heap/drive.c tests/heap/drive.h tests/heap/scenarios_test.c \
	tests/heap/classes_test.c tests/heap/linking_test.c tests/heap/variables_test.c
tests_heap_heap_test_CPPFLAGS = $(SUITE_FLAGS) -DTEST_CC='"$(CC)"' -DTEST_CXX='"$(CXX)"'
tests_heap_heap_test_LDADD = tests/libsupport.la lib/libcore.la -lcriterion
endif
