# The pages, one a line.
