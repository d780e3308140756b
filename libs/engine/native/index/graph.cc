#include "index/graph.h"

// hnswlib's own kernels are fixed at compile time, and are not used.
#define NO_MANUAL_VECTORIZATION
#include <hnswlib/hnswlib.h>

#include <array>

#include "index/neighbours.h"

namespace nearcast {
namespace {

using Hnsw = hnswlib::HierarchicalNSW<float>;
using Candidate = std::pair<float, hnswlib::tableint>;
using Candidates = std::priority_queue<Candidate, std::vector<Candidate>, Hnsw::CompareByFirst>;

// 2,048 nodes of 784 dimensions at an efConstruction of 200.
constexpr size_t kBatchWork = 750'000'000;
constexpr uint32_t kMinSortedBatch = 128;

// The finalizer of SplitMix64. Checkpoints depend on it, as they hold no levels.
uint64_t Mix(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

}  // namespace

// hnswlib's index over memory of ours. Its bare constructor allocates no label locks, label map or visited
// lists, and its elements hold only links: an element's address says which node of the table it is.
struct Graph::Storage {
  Storage(const VectorTable& table, uint32_t m, uint32_t capacity)
      : table(table), list_bytes((2 * m + 1) * sizeof(uint32_t)), upper(capacity) {
    hnsw.max_elements_ = capacity;
    hnsw.M_ = hnsw.maxM_ = m;
    hnsw.maxM0_ = 2 * m;
    hnsw.size_data_per_element_ = hnsw.size_links_level0_ = list_bytes;
    hnsw.size_links_per_element_ = (m + 1) * sizeof(uint32_t);
    hnsw.link_list_locks_ = std::vector<std::mutex>(capacity);
    hnsw.element_levels_.resize(capacity);
    hnsw.fstdistfunc_ = Distance;
    hnsw.dist_func_param_ = this;
    hnsw.data_level0_memory_ = static_cast<char*>(AllocateBlock(capacity * list_bytes));
    hnsw.linkLists_ = reinterpret_cast<char**>(upper.data());
  }

  ~Storage() {
    FreeBlock(hnsw.data_level0_memory_, upper.size() * list_bytes);
    hnsw.data_level0_memory_ = nullptr;
    hnsw.linkLists_ = nullptr;
  }

  uint32_t NodeAt(const void* element) const {
    return (static_cast<const char*>(element) - hnsw.data_level0_memory_) / list_bytes;
  }

  static float Distance(const void* a, const void* b, const void* context) {
    const Storage& storage = *static_cast<const Storage*>(context);
    return WithSpaceOf(storage.table, storage.NodeAt(a),
                       [&](const auto& space) { return space.Distance(storage.NodeAt(b)); });
  }

  const VectorTable& table;
  const size_t list_bytes;
  // The graph owns what these point to.
  std::vector<uint32_t*> upper;
  std::unique_ptr<Sketches> sketches;
  Hnsw hnsw{nullptr};
};

Graph::Graph(std::shared_ptr<const VectorTable> table, uint32_t m, uint32_t ef_construction)
    : table_(std::move(table)),
      ef_construction_(std::max(ef_construction, m)),
      links_{nullptr, nullptr, m, 0} {
  for (uint64_t nodes = m; nodes < kMaxNodes; nodes *= m) top_level_++;
}

Graph::~Graph() {
  for (uint32_t node = 0; node < links_.capacity; node++) delete[] links_.upper[node];
}

void Graph::PrepareGrowth(uint32_t capacity) {
  grown_ = std::make_unique<Storage>(*table_, links_.m, capacity);
  if (const ByteQuantizer* quantizer = ByteQuantizerOf(*table_);
      quantizer && Sketches::AreShorter(*quantizer))
    grown_->sketches = std::make_unique<Sketches>(*quantizer, capacity, sketches());
  if (!storage_) {
    for (uint32_t node = 0; node < capacity && grown_->sketches; node++)
      grown_->sketches->Write(node, table_->code(node));
    return;
  }
  std::memcpy(grown_->hnsw.data_level0_memory_, links_.base, links_.capacity * storage_->list_bytes);
  std::copy_n(links_.upper, links_.capacity, grown_->upper.begin());
  std::copy_n(storage_->hnsw.element_levels_.begin(), links_.capacity, grown_->hnsw.element_levels_.begin());
}

void Graph::CommitGrowth() {
  storage_ = std::move(grown_);
  links_.base = reinterpret_cast<uint32_t*>(storage_->hnsw.data_level0_memory_);
  links_.upper = storage_->upper.data();
  links_.capacity = storage_->upper.size();
  AllocateLevels(0);
}

const Sketches* Graph::sketches() const { return storage_ ? storage_->sketches.get() : nullptr; }

// Each level holds one in m of the nodes of the level below. Mix(0) is 0, so node 0 is on all of them.
int Graph::LevelOf(uint32_t node) const {
  int level = 0;
  for (uint64_t digits = Mix(node); level < top_level_ && digits % links_.m == 0; digits /= links_.m) level++;
  return level;
}

void Graph::AllocateLevels(uint32_t node) {
  const int level = LevelOf(node);
  if (level == 0 || storage_->upper[node]) return;
  storage_->hnsw.element_levels_[node] = level;
  storage_->upper[node] = new uint32_t[level * (links_.m + 1)]();
}

uint32_t Graph::BatchSize(uint32_t linked) const {
  const size_t row_bytes = WithSpaceOf(*table_, 0, [](const auto& space) { return space.row_bytes(); });
  const size_t affordable = kBatchWork / ((row_bytes + kRandomAccessBytes) * ef_construction_);
  return std::max<size_t>(1, std::min<size_t>(affordable, linked / 8));
}

// Linking waits mostly for memory. Nodes that descend by the same way visit the same rows, so taking them one
// after the other finds those rows in the cache.
void Graph::Insert(uint32_t from, uint32_t end) {
  // Where the descent stands on levels 3, 2 and 1, and then the node.
  std::vector<std::array<uint32_t, 4>> ways;
  Walk walk;
  for (uint32_t node = from; node < end; node++) {
    auto& way = ways.emplace_back(std::array<uint32_t, 4>{0, 0, 0, node});
    if (end - from < kMinSortedBatch) continue;
    WithSpaceOf(*table_, node, [&](const auto& space) {
      walk.Start(links_, space, kEveryNode, 1);
      for (int level = top_level_; level > 0; level--) {
        walk.Descend(links_, space, kEveryNode, level);
        if (level <= 3) way[3 - level] = walk.begin()->node();
      }
    });
  }
  std::sort(ways.begin(), ways.end());
  for (const auto& way : ways) Link(way.back());
}

void Graph::Link(uint32_t node) {
  if (node == 0) return;
  AllocateLevels(node);
  if (storage_->sketches) storage_->sketches->Write(node, table_->code(node));
  // A reader comes to both through a link that is written later.
  std::atomic_thread_fence(std::memory_order_release);
  const int node_level = LevelOf(node);
  const auto& nearest = FindLinkCandidates(*table_, *this, node, node_level, ef_construction_);
  Hnsw& hnsw = storage_->hnsw;
  for (int level = 0; level <= node_level; level++) {
    // Farthest first is already a heap.
    std::vector<Candidate> heap;
    heap.reserve(nearest[level].size());
    for (auto near = nearest[level].rbegin(); near != nearest[level].rend(); near++)
      heap.emplace_back(near->distance, near->node);
    Candidates candidates(Hnsw::CompareByFirst(), std::move(heap));
    hnsw.mutuallyConnectNewElement(hnsw.getDataByInternalId(node), node, candidates, level, false);
  }
}

std::vector<uint32_t> Graph::Save(uint32_t from, uint32_t end) const {
  std::vector<uint32_t> words;
  for (uint32_t node = from; node < end; node++) {
    for (int level = 0, last = LevelOf(node); level <= last; level++) {
      const uint32_t* list = links_.List(node, level);
      words.insert(words.end(), list, list + 1 + list[0]);
    }
  }
  return words;
}

uint32_t Graph::Restore(uint32_t node, uint32_t total, const uint32_t* words, size_t word_count) {
  const auto require = [](bool holds) {
    if (!holds) throw std::invalid_argument("the stored graph is inconsistent");
  };
  require(total <= links_.capacity);
  for (const uint32_t* end = words + word_count; words < end; node++) {
    require(node < total);
    AllocateLevels(node);
    for (int level = 0, last = LevelOf(node); level <= last; level++) {
      require(words < end && words[0] <= links_.MaxCount(level) && words[0] < end - words);
      for (uint32_t i = 1; i <= words[0]; i++)
        require(words[i] < total && (level == 0 || LevelOf(words[i]) >= level));
      std::copy_n(words, 1 + words[0], links_.List(node, level));
      words += 1 + words[0];
    }
  }
  return node;
}

size_t Graph::MemoryBytes() const {
  const size_t list_words = 2 * links_.m + 1 + (links_.m + 1) / (links_.m - 1);
  return links_.capacity *
             (list_words * sizeof(uint32_t) + sizeof(std::mutex) + sizeof(int) + sizeof(void*)) +
         (sketches() ? sketches()->MemoryBytes() : 0);
}

}  // namespace nearcast
