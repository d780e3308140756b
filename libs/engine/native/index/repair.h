#pragma once

#include <atomic>

#include "index/graph.h"

namespace nearcast {

// Adds links to the nodes below `end` that searches would miss: those that pruning left with no path to them,
// and outliers whose links lie off the way of a walk. Searches may run meanwhile, inserts may not.
void RepairGraph(const VectorTable& table, const Graph& graph, uint32_t end,
                 const std::atomic<bool>& interrupted);

}  // namespace nearcast
