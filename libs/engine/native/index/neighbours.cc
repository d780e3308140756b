#include "index/neighbours.h"

namespace nearcast {
namespace {

// How much nearer a kept candidate must be to another than the new node is, for the sketches to rule it out.
constexpr float kThinningDeviations = 3;

class Finder {
 public:
  // Of the calling thread. Inlined, its address would be looked up again at every use.
  __attribute__((noinline)) static Finder& Get() {
    thread_local Finder finder;
    return finder;
  }

  // Keeps at most `most` on each level if the sketches can tell which matter.
  const std::vector<Neighbours>& Find(const VectorTable& table, const Graph& graph, uint32_t node,
                                      int widest_level, uint32_t ef, uint32_t skip, size_t most) {
    found_.resize(widest_level + 1);
    if (const Sketches* sketches = graph.SketchesFor(ef)) {
      sketches->Prepare(table.code(node), origin_);
      WalkDown(graph, SketchSpace(*sketches, origin_), ef, skip);
      if (!walk_.IsBlurred(*sketches)) {
        for (Neighbours& level : found_) {
          if (level.size() > most) Thin(table, *sketches, most, level);
          MeasureAgain(ByteSpace(table, table.code(node)), level);
        }
        return found_;
      }
    }
    WithSpaceOf(table, node, [&](const auto& space) { WalkDown(graph, space, ef, skip); });
    return found_;
  }

 private:
  template <typename Space>
  void WalkDown(const Graph& graph, const Space& space, uint32_t ef, uint32_t skip) {
    const Links& links = graph.links();
    const int widest_level = found_.size() - 1;
    walk_.Start(links, space, kEveryNode, ef, skip);
    for (int level = graph.top_level(); level > widest_level; level--)
      walk_.Descend(links, space, kEveryNode, level);
    for (int level = widest_level; level >= 0; level--) {
      int64_t unlimited = INT64_MAX;
      walk_.Explore(links, space, kEveryNode, level, unlimited);
      found_[level].clear();
      for (Walk::Entry entry : walk_) found_[level].push_back({entry.distance, entry.node()});
      walk_.Reopen();
    }
  }

  // hnswlib refuses a candidate that is nearer to an accepted one than to the new node. The clear cases are
  // dropped here, while their sketches are still in the cache, so that their codes are never read.
  void Thin(const VectorTable& table, const Sketches& sketches, size_t most, Neighbours& neighbours) {
    List(neighbours);
    for (Neighbour& neighbour : neighbours)
      neighbour.distance -= kThinningDeviations * sketches.Noise(neighbour.node, neighbour.distance);
    size_t count = neighbours.size();
    for (size_t kept = 1; kept < std::min(count, most); kept++) {
      PrefetchLine(table.code(nodes_[kept]));
      sketches.Prepare(table.code(nodes_[kept - 1]), origin_);
      sketches.Measure(ActiveKernels(), origin_, &nodes_[kept], count - kept, &distances_[kept]);
      size_t left = kept;
      for (size_t i = kept; i < count; i++) {
        const Neighbour neighbour = neighbours[i];
        neighbours[left] = neighbour;
        nodes_[left] = neighbour.node;
        left += distances_[i] >= neighbour.distance;
      }
      count = left;
    }
    neighbours.resize(std::min(count, most));
  }

  void MeasureAgain(const ByteSpace& space, Neighbours& neighbours) {
    List(neighbours);
    MeasureAll(space, nodes_.data(), neighbours.size(), distances_.data());
    for (size_t i = 0; i < neighbours.size(); i++) neighbours[i].distance = distances_[i];
    std::sort(neighbours.begin(), neighbours.end(),
              [](Neighbour a, Neighbour b) { return a.distance < b.distance; });
  }

  // Readies `nodes_` and `distances_` for measuring these.
  void List(const Neighbours& neighbours) {
    nodes_.assign(neighbours.size() + kRowsAtOnce, 0);
    distances_.resize(nodes_.size());
    for (size_t i = 0; i < neighbours.size(); i++) nodes_[i] = neighbours[i].node;
  }

  Walk walk_;
  Sketches::Origin origin_;
  std::vector<Neighbours> found_;
  std::vector<uint32_t> nodes_;
  std::vector<float> distances_;
};

}  // namespace

const Neighbours& FindNeighbours(const VectorTable& table, const Graph& graph, uint32_t node, uint32_t ef,
                                 uint32_t skip) {
  return Finder::Get().Find(table, graph, node, 0, ef, skip, ef)[0];
}

const std::vector<Neighbours>& FindLinkCandidates(const VectorTable& table, const Graph& graph, uint32_t node,
                                                  int node_level, uint32_t ef) {
  return Finder::Get().Find(table, graph, node, node_level, ef, node, 2 * graph.links().m);
}

}  // namespace nearcast
