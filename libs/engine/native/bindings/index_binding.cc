#include "bindings/index_binding.h"

#include "bindings/arguments.h"
#include "bindings/background.h"

namespace nearcast {
namespace {

// Freeing fewer nodes takes less time than handing them to a thread.
constexpr uint32_t kBackgroundDisposalNodes = 64;
// Listing fewer nodes for the search for duplicates takes the first write a millisecond or two.
constexpr uint32_t kPreparedNodes = 1 << 17;
// What the wrapper of an index costs in V8, in Node-API and in the allocator.
constexpr size_t kWrapperBytes = 256;

Placement PlacementOf(const std::string& name) {
  if (name == "memory") return Placement::kMemory;
  if (name == "paged") return Placement::kPaged;
  Require(name == "file", "the placement must be memory, file or paged");
  return Placement::kFile;
}

}  // namespace

Napi::Function IndexBinding::Define(Napi::Env env) {
  return DefineClass(env, "Index",
                     {
                         InstanceMethod<&IndexBinding::Add>("add"),
                         InstanceMethod<&IndexBinding::Kill>("kill"),
                         InstanceMethod<&IndexBinding::IsLive>("isLive"),
                         InstanceMethod<&IndexBinding::Size>("size"),
                         InstanceMethod<&IndexBinding::LiveCount>("liveCount"),
                         InstanceMethod<&IndexBinding::MemoryBytes>("memoryBytes"),
                         InstanceMethod<&IndexBinding::ReadVectors>("readVectors"),
                         InstanceMethod<&IndexBinding::CountLive>("countLive"),
                         InstanceMethod<&IndexBinding::LiveNodes>("liveNodes"),
                         InstanceMethod<&IndexBinding::RowBytes>("rowBytes"),
                         InstanceMethod<&IndexBinding::Gather>("gather"),
                         InstanceMethod<&IndexBinding::Restore>("restore"),
                         InstanceMethod<&IndexBinding::Remap>("remap"),
                         InstanceMethod<&IndexBinding::MappedPack>("mappedPack"),
                         InstanceMethod<&IndexBinding::IsDamaged>("isDamaged"),
                         InstanceMethod<&IndexBinding::AdoptNodes>("adoptNodes"),
                         InstanceMethod<&IndexBinding::PrepareWrites>("prepareWrites"),
                         InstanceMethod<&IndexBinding::Train>("train"),
                         InstanceMethod<&IndexBinding::Adopt>("adopt"),
                         InstanceMethod<&IndexBinding::TakeOver>("takeOver"),
                         InstanceMethod<&IndexBinding::Interrupt>("interrupt"),
                         InstanceMethod<&IndexBinding::Dispose>("dispose"),
                         InstanceMethod<&IndexBinding::Reserve>("reserve"),
                         InstanceMethod<&IndexBinding::Link>("link"),
                         InstanceMethod<&IndexBinding::Repair>("repair"),
                         InstanceMethod<&IndexBinding::SaveLinks>("saveLinks"),
                         InstanceMethod<&IndexBinding::RestoreLinks>("restoreLinks"),
                         InstanceMethod<&IndexBinding::StartSearch>("search"),
                         InstanceMethod<&IndexBinding::ResumeSearch>("resume"),
                         InstanceMethod<&IndexBinding::AbandonSearch>("abandon"),
                         InstanceMethod<&IndexBinding::StartBatch>("startBatch"),
                         InstanceMethod<&IndexBinding::AwaitAnswer>("awaitAnswer"),
                         InstanceMethod<&IndexBinding::StopBatch>("stopBatch"),
                         InstanceMethod<&IndexBinding::Probe>("probe"),
                         InstanceMethod<&IndexBinding::LastWork>("lastWork"),
                         InstanceMethod<&IndexBinding::CompareModel>("compareModel"),
                     });
}

IndexBinding::IndexBinding(const Napi::CallbackInfo& info)
    : ObjectWrap(info),
      runtime_(RuntimeBinding::Unwrap(info[0].As<Napi::Object>())->runtime()),
      index_(std::make_shared<Index>()) {
  const Napi::Object options = info[1].As<Napi::Object>();
  const uint32_t dimension = Uint32Of(options["dimension"]);
  Require(dimension > 0, "the dimension must be positive");
  index_->table = std::make_shared<VectorTable>(
      runtime_->scratch, PlacementOf(options.Get("placement").As<Napi::String>()),
      MetricNamed(options.Get("metric").As<Napi::String>()), dimension, CopyOf<float>(options["model"]));
  if (options.Get("graph").IsUndefined()) return;
  const Napi::Object graph = options.Get("graph").As<Napi::Object>();
  const uint32_t m = Uint32Of(graph["m"]);
  Require(m >= 2 && m <= 10000, "m must be from 2 to 10,000");
  index_->graph = std::make_unique<Graph>(index_->table, m, Uint32Of(graph["efConstruction"]));
}

const std::shared_ptr<IndexBinding::Index>& IndexBinding::index() const {
  Require(index_ != nullptr, "the index is disposed");
  return index_;
}

uint32_t IndexBinding::NodeOf(uint32_t number) const {
  Require(number < table().size(), "the index has no such node");
  return number;
}

Napi::Value IndexBinding::Add(const Napi::CallbackInfo& info) {
  const Napi::Array arrays = info[0].As<Napi::Array>();
  std::vector<const float*> vectors(arrays.Length());
  for (uint32_t i = 0; i < vectors.size(); i++) {
    const View<float> vector = ViewOf<float>(arrays[i]);
    Require(vector.size == table().dimension(), "a vector has the wrong dimension");
    vectors[i] = vector.data;
  }
  Napi::Uint32Array nodes = Napi::Uint32Array::New(info.Env(), vectors.size());
  table().Add(vectors, nodes.Data());
  return nodes;
}

void IndexBinding::Kill(const Napi::CallbackInfo& info) { table().Kill(NodeOf(Uint32Of(info[0]))); }

Napi::Value IndexBinding::IsLive(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), table().IsLive(NodeOf(Uint32Of(info[0]))));
}

Napi::Value IndexBinding::Size(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), table().size());
}

Napi::Value IndexBinding::LiveCount(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), table().live_count());
}

Napi::Value IndexBinding::MemoryBytes(const Napi::CallbackInfo& info) {
  const size_t bytes = kWrapperBytes + sizeof(*this) + sizeof(Index) + table().MemoryBytes() +
                       (index_->graph ? index_->graph->MemoryBytes() : 0);
  return Napi::Number::New(info.Env(), bytes);
}

Napi::Value IndexBinding::ReadVectors(const Napi::CallbackInfo& info) {
  const View<uint32_t> nodes = ViewOf<uint32_t>(info[0]);
  const size_t dimension = table().dimension();
  Napi::Float32Array values = Napi::Float32Array::New(info.Env(), nodes.size * dimension);
  float* target = values.Data();
  for (uint32_t node : nodes) target = std::copy_n(table().vector(NodeOf(node)).values, dimension, target);
  return values;
}

Napi::Value IndexBinding::CountLive(const Napi::CallbackInfo& info) {
  const VectorTable& vectors = table();
  const View<uint32_t> bounds = ViewOf<uint32_t>(info[0]);
  const bool is_masked = !info[1].IsUndefined();
  const View<uint32_t> mask = is_masked ? ViewOf<uint32_t>(info[1]) : View<uint32_t>{};
  const size_t limit = is_masked ? std::min<size_t>(vectors.size(), 32 * mask.size) : vectors.size();
  size_t count = 0;
  for (size_t i = 0; i + 1 < bounds.size; i += 2) {
    const size_t end = std::min<size_t>(bounds.data[i + 1], limit);
    for (uint32_t node = bounds.data[i]; node < end; node = (node | 31) + 1) {
      const uint64_t bits = (vectors.LiveBits(node) & (is_masked ? mask.data[node / 32] : ~0u)) >> node % 32;
      count += __builtin_popcount(bits & ((uint64_t{1} << std::min<size_t>(end - node, 32)) - 1));
    }
  }
  return Napi::Number::New(info.Env(), count);
}

Napi::Value IndexBinding::LiveNodes(const Napi::CallbackInfo& info) {
  const VectorTable& vectors = table();
  std::vector<uint32_t> nodes;
  for (uint32_t node = Uint32Of(info[0]), end = std::min(Uint32Of(info[1]), vectors.size()); node < end;
       node++) {
    if (vectors.IsLive(node)) nodes.push_back(node);
  }
  return ToTypedArray(info.Env(), nodes);
}

Napi::Value IndexBinding::Train(const Napi::CallbackInfo& info) {
  const auto model = std::make_shared<std::vector<float>>();
  const Quantization kind = QuantizationNamed(info[0].As<Napi::String>());
  return RunInBackground(
      info.Env(), runtime_->pool, 1,
      [model, kind, index = index(), end = table().size()] { *model = index->table->Train(kind, end); },
      [model](Napi::Env env) { return ToTypedArray(env, *model); });
}

Napi::Value IndexBinding::Adopt(const Napi::CallbackInfo& info) {
  const std::shared_ptr<VectorTable> old = Unwrap(info[0].As<Napi::Object>())->index()->table;
  const uint32_t from = Uint32Of(info[1]);
  const uint32_t end = std::min(Uint32Of(info[2]), old->size());
  return RunInBackground(info.Env(), runtime_->pool, 1,
                         [index = index(), old, from, end] { index->table->Adopt(old, from, end); });
}

Napi::Value IndexBinding::AdoptNodes(const Napi::CallbackInfo& info) {
  const IndexBinding& old = *Unwrap(info[0].As<Napi::Object>());
  const std::vector<uint32_t> nodes = CopyOf<uint32_t>(info[1]);
  for (uint32_t node : nodes) old.NodeOf(node);
  return RunInBackground(info.Env(), runtime_->pool, 1, [index = index(), old = old.index()->table, nodes] {
    index->table->Adopt(old, nodes);
  });
}

Napi::Value IndexBinding::PrepareWrites(const Napi::CallbackInfo& info) {
  if (table().size() < kPreparedNodes) return info.Env().Undefined();
  return RunInBackground(info.Env(), runtime_->pool, 1, [index = index_] { index->table->PrepareWrites(); });
}

Napi::Value IndexBinding::TakeOver(const Napi::CallbackInfo& info) {
  return ToTypedArray(info.Env(), table().TakeOver(Unwrap(info[0].As<Napi::Object>())->index()->table));
}

void IndexBinding::Interrupt(const Napi::CallbackInfo&) { index()->interrupted = true; }

Napi::Value IndexBinding::Dispose(const Napi::CallbackInfo& info) {
  const uint32_t nodes = table().size();
  const std::shared_ptr<Runtime> runtime = std::move(runtime_);
  paused_.clear();
  return Discard(info.Env(), *runtime, std::move(index_), nodes);
}

Napi::Value IndexBinding::Discard(Napi::Env env, Runtime& runtime, std::shared_ptr<void> garbage,
                                  uint32_t nodes) {
  if (nodes < kBackgroundDisposalNodes) return env.Undefined();
  return RunInBackground(env, runtime.pool, 1, [garbage = std::move(garbage)]() mutable { garbage.reset(); });
}

}  // namespace nearcast
