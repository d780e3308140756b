#pragma once

#include <vector>

#include "index/spaces.h"
#include "index/walk.h"

namespace nearcast {

inline constexpr auto kEveryNode = [](uint32_t) { return true; };

struct Neighbour {
  float distance;
  uint32_t node;
};

// Nearest first, by the distances of WithSpaceOf.
using Neighbours = std::vector<Neighbour>;

// Both walk the graph towards one of the table's own nodes, dead nodes included. What they return lasts until
// the thread's next call of either.

// The `ef` nearest on the lowest level.
const Neighbours& FindNeighbours(const VectorTable& table, const Graph& graph, uint32_t node, uint32_t ef,
                                 uint32_t skip);

// For each of a new node's levels, those of the `ef` nearest that it may be linked to.
const std::vector<Neighbours>& FindLinkCandidates(const VectorTable& table, const Graph& graph, uint32_t node,
                                                  int node_level, uint32_t ef);

}  // namespace nearcast
