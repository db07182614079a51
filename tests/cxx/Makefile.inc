STRICT_CXXFLAGS = -std=c++17 -Wall -Wextra -Wpedantic -Wshadow -Wconversion \
	$(filter -Werror,$(WARN_CFLAGS))

check_PROGRAMS += tests/cxx/containers docs/examples/index
tests_cxx_containers_SOURCES = tests/cxx/containers.cc
tests_cxx_containers_CPPFLAGS = $(SUITE_FLAGS)
tests_cxx_containers_CXXFLAGS = $(STRICT_CXXFLAGS)
tests_cxx_containers_LDADD = lib/libcore.la
docs_examples_index_SOURCES = docs/examples/index.cc
docs_examples_index_CXXFLAGS = $(STRICT_CXXFLAGS)
# Not libslabmalloc-core.la, or check-core would want a C++ compiler for each machine and libc.
docs_examples_index_LDADD = lib/libcore.la

if HAVE_CRITERION
check_PROGRAMS += tests/cxx/cxx_test
TESTS += tests/cxx/cxx_test
tests_cxx_cxx_test_SOURCES = tests/cxx/cxx_test.c tests/tool/harness.c
tests_cxx_cxx_test_CPPFLAGS = $(SUITE_FLAGS)
tests_cxx_cxx_test_LDADD = $(SUITE_LIBS)
endif
