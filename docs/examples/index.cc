/* An index of words that one process builds and any other reads: a map of strings to vectors.
 *
 *     c++ -std=c++17 index.cc -o index $(pkg-config --cflags --libs slabmalloc-core)
 *     ./index words add <README.md
 *     ./index words find arena
 *     slabmalloc remove words */
#include <iostream>
#include <slabmalloc/allocator.hpp>
#include <sstream>
#include <string_view>

/* The numbers of the lines that each word is in. */
using word_index = slm::map<slm::string, slm::vector<int>>;

static void add(slm_pool *pool, std::istream &text)
{
    word_index &words = slm::find_or_make_root<word_index>(pool);
    std::string line;

    for (int number = 1; std::getline(text, line); number++) {
        std::istringstream fields(line);
        slm::pool_lock lock(pool);

        for (std::string word; fields >> word;) {
            words[slm::string(word, pool)].push_back(number);
        }
    }
}

/* Copies the answer out, so that a slow terminal does not hold the lock. */
static std::vector<int> find(slm_pool *pool, std::string_view word)
{
    const word_index &words = slm::find_or_make_root<word_index>(pool);
    slm::pool_lock lock(pool);
    auto found = words.find(word);

    if (found == words.end()) {
        return {};
    }
    return {found->second.begin(), found->second.end()};
}

int main(int argc, char **argv)
{
    bool adding = argc == 3 && argv[2] == std::string_view("add");

    if (!adding && (argc != 4 || argv[2] != std::string_view("find"))) {
        std::cerr << "usage: index ZONE add <TEXT, or index ZONE find WORD\n";
        return 2;
    }
    slm_zone_options options = {};
    slm_zone_error error;

    options.tag = "word index 1"; /* a zone that holds another type is refused */
    slm_zone *zone = adding ? slm_zone_create(argv[1], 4 << 20, &options, &error)
                            : slm_zone_open(argv[1], &options, &error);
    int status = 0;

    if (zone == nullptr) {
        std::cerr << error.message << '\n';
        return 1;
    }
    try {
        if (adding) {
            add(slm_zone_pool(zone), std::cin);
        } else {
            for (int number : find(slm_zone_pool(zone), argv[3])) {
                std::cout << number << '\n';
            }
        }
    } catch (const std::bad_alloc &) {
        std::cerr << "the zone is full\n";
        status = 1;
    }
    slm_zone_close(zone);
    return status;
}
