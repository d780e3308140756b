#pragma once

#include "index/spaces.h"
#include "index/walk.h"

namespace nearcast {

inline constexpr auto kEveryNode = [](uint32_t) { return true; };

// Walks the graph towards one of the table's own nodes, dead nodes included, and reports the walk at the end
// of each level from `widest_level` down.
template <typename Report>
void FindNeighbours(const VectorTable& table, const Graph& graph, uint32_t node, int widest_level,
                    uint32_t ef, uint32_t skip, Report report) {
  thread_local Walk thread_walk;
  Walk& walk = thread_walk;
  const Links& links = graph.links();
  WithSpaceOf(table, node, [&](const auto& space) {
    walk.Start(links, space, kEveryNode, ef, skip);
    for (int level = graph.top_level(); level > widest_level; level--)
      walk.Descend(links, space, kEveryNode, level);
    for (int level = widest_level; level >= 0; level--) {
      int64_t unlimited = INT64_MAX;
      walk.Explore(links, space, kEveryNode, level, unlimited);
      report(level, walk);
      walk.Reopen();
    }
  });
}

}  // namespace nearcast
