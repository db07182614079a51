bin_PROGRAMS += slabmalloc
slabmalloc_SOURCES = \
	tools/main.c \
	tools/check.c tools/dict.c tools/map.c tools/plan.c tools/run.c tools/stat.c tools/zones.c \
	tools/budgets.c tools/budgets.h \
	tools/cli.c tools/cli.h \
	tools/escape.c tools/escape.h \
	tools/guard.c tools/guard.h \
	tools/numbers.c \
	tools/dict/convert.c tools/dict/convert.h \
	tools/dict/copies.c tools/dict/copies.h \
	tools/dict/text.c tools/dict/text.h \
	tools/dict/verbs.c tools/dict/verbs.h \
	tools/inspect/budget.c tools/inspect/budget.h \
	tools/inspect/diagnosis.c tools/inspect/diagnosis.h \
	tools/inspect/pages.c tools/inspect/pages.h \
	tools/inspect/picture.c tools/inspect/picture.h \
	tools/inspect/process.c tools/inspect/process.h \
	tools/inspect/subject.c tools/inspect/subject.h \
	tools/inspect/survey.c tools/inspect/survey.h \
	tools/inspect/target.c tools/inspect/target.h \
	tools/inspect/verdict.c tools/inspect/verdict.h \
	tools/inspect/visit.c tools/inspect/visit.h \
	tools/report/budget.c tools/report/budget.h \
	tools/report/figures.c tools/report/figures.h \
	tools/report/json.c tools/report/prometheus.c tools/report/text.c \
	tools/report/svg.c tools/report/terminal.c tools/report/report.h \
	tools/run/child.c tools/run/child.h \
	tools/run/tree.c tools/run/tree.h \
	tools/run/preload.c tools/run/preload.h \
	tools/run/summary.c tools/run/summary.h
slabmalloc_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/tools \
	-DINSTALL_BINDIR='"$(bindir)"' -DINSTALL_LIBDIR='"$(libdir)"'
slabmalloc_LDADD = lib/libcore.la
include tools/profile/Makefile.inc

completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = tools/completion/slabmalloc
