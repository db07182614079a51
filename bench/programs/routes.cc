// Input for the compiler: an ordinary small program on the standard containers. It is never run.
#include <cstdio>
#include <map>
#include <queue>
#include <string>
#include <utility>
#include <vector>

namespace
{

using Road = std::pair<long, std::string>; // a length, and the town at its end
using Atlas = std::map<std::string, std::vector<Road>>;

std::map<std::string, long> distances(const Atlas &atlas, const std::string &origin)
{
    std::map<std::string, long> settled;
    std::priority_queue<Road, std::vector<Road>, std::greater<>> frontier;

    frontier.emplace(0, origin);
    while (!frontier.empty()) {
        const Road nearest = frontier.top();

        frontier.pop();
        if (settled.emplace(nearest.second, nearest.first).second) {
            for (const Road &road : atlas.at(nearest.second)) {
                frontier.emplace(nearest.first + road.first, road.second);
            }
        }
    }
    return settled;
}

} // namespace

int print_distances(int count, char **words)
{
    Atlas atlas;

    for (int i = 0; i + 2 < count; i += 3) {
        atlas[words[i]].emplace_back(std::stol(words[i + 2]), words[i + 1]);
        atlas[words[i + 1]].emplace_back(std::stol(words[i + 2]), words[i]);
    }
    for (const auto &town : distances(atlas, words[0])) {
        std::printf("%s %ld\n", town.first.c_str(), town.second);
    }
    return 0;
}
