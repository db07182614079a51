/* The library that start-up is compared with: the cost of preloading anything at all. */
typedef int nothing;
