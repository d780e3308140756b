#pragma once

#include <cstddef>
#include <cstdint>

#include "coded_table.h"

namespace nearcast {

constexpr uint32_t kNoRow = UINT32_MAX;

// Query q looks only at the groups lists[q * width] to lists[(q + 1) * width - 1], and group g is the rows
// members[offsets[g]] to members[offsets[g + 1] - 1].
struct Shortlists {
  const uint32_t* lists;
  size_t width;
  size_t groups;
  const uint32_t* offsets;
  const uint32_t* members;
};

// The answer to query q starts at q * count in `rows` and `distances`: nearest first, ties by row, and padded
// with kNoRow and infinity.
struct NearestTask {
  const float* queries;
  const uint32_t* order;  // Which of the queries to answer.
  size_t order_length;
  size_t count;
  Measure measure;
  uint32_t* rows;
  double* distances;
};

void FindNearest(const CodedTable& table, const NearestTask& task);
void FindNearestWithin(const CodedTable& table, const NearestTask& task, const Shortlists& shortlists);

}  // namespace nearcast
