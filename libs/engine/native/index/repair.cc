#include "index/repair.h"

#include <functional>

#include "index/neighbours.h"

namespace nearcast {
namespace {

constexpr uint32_t kOrphanEf = 64;
// As narrow as searches get: what this walk finds, theirs do.
constexpr uint32_t kOutlierEf = 10;
constexpr size_t kMinOutliers = 128;
constexpr size_t kNodesPerOutlier = 50;

bool TryAppend(const Links& links, uint32_t from, uint32_t to) {
  uint32_t* list = links.List(from, 0);
  if (list[0] == links.MaxCount(0)) return false;
  __atomic_store_n(list + list[0] + 1, to, __ATOMIC_RELAXED);
  __atomic_store_n(list, list[0] + 1, __ATOMIC_RELEASE);
  return true;
}

void MarkReachable(const Links& links, uint32_t start, std::vector<bool>& reachable) {
  reachable[start] = true;
  for (std::vector<uint32_t> open{start}; !open.empty();) {
    const uint32_t* list = links.List(open.back(), 0);
    open.pop_back();
    for (uint32_t i = 1; i <= list[0]; i++) {
      if (reachable[list[i]]) continue;
      reachable[list[i]] = true;
      open.push_back(list[i]);
    }
  }
}

void LinkOrphans(const VectorTable& table, const Graph& graph, uint32_t end,
                 const std::atomic<bool>& interrupted) {
  std::vector<bool> reachable(end);
  MarkReachable(graph.links(), 0, reachable);
  uint32_t spare = 0;
  for (uint32_t node = 1; node < end && !interrupted; node++) {
    if (reachable[node]) continue;
    bool linked = false;
    const auto link_from = [&](uint32_t other) {
      return linked = reachable[other] && TryAppend(graph.links(), other, node);
    };
    for (Neighbour near : FindNeighbours(table, graph, node, kOrphanEf, node)) {
      if (link_from(near.node)) break;
    }
    // When every near list is full, any list with room will do.
    while (!linked && spare < end && !link_from(spare)) spare++;
    if (linked) MarkReachable(graph.links(), node, reachable);
  }
}

// Every link of an outlier is long, so one link of each node is enough to pick them out.
std::vector<std::pair<float, uint32_t>> MostIsolated(const VectorTable& table, const Links& links,
                                                     uint32_t end) {
  std::vector<std::pair<float, uint32_t>> nodes;
  for (uint32_t node = 1; node < end; node++) {
    const uint32_t neighbour = links.List(node, 0)[1];
    nodes.emplace_back(WithSpaceOf(table, node, [&](const auto& space) { return space.Distance(neighbour); }),
                       node);
  }
  const size_t count = std::min(nodes.size(), std::max(kMinOutliers, end / kNodesPerOutlier));
  std::nth_element(nodes.begin(), nodes.begin() + count, nodes.end(), std::greater<>());
  nodes.resize(count);
  return nodes;
}

// Links each outlier that a walk misses from the place where that walk ends.
void LinkOutliers(const VectorTable& table, const Graph& graph, uint32_t end,
                  const std::atomic<bool>& interrupted) {
  const auto outliers = MostIsolated(table, graph.links(), end);
  // A new link can divert the walk to another outlier, so they are tried again.
  bool changed = true;
  for (int round = 0; round < 3 && changed; round++) {
    changed = false;
    for (const auto& outlier : outliers) {
      if (interrupted) return;
      const uint32_t node = outlier.second;
      const Neighbours& met = FindNeighbours(table, graph, node, kOutlierEf, kNoNode);
      if (std::any_of(met.begin(), met.end(), [&](Neighbour near) { return near.node == node; })) continue;
      changed |= std::any_of(met.begin(), met.end(),
                             [&](Neighbour near) { return TryAppend(graph.links(), near.node, node); });
    }
  }
}

}  // namespace

void RepairGraph(const VectorTable& table, const Graph& graph, uint32_t end,
                 const std::atomic<bool>& interrupted) {
  // Under a dot product a vector need not be its own best match.
  if (table.metric() != Metric::kDot) LinkOutliers(table, graph, end, interrupted);
  LinkOrphans(table, graph, end, interrupted);
}

}  // namespace nearcast
