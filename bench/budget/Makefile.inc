EXTRA_DIST += bench/budget/prefork.py

bench-tools: slabmalloc$(EXEEXT)
