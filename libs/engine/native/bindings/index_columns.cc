#include <cstring>

#include "bindings/arguments.h"
#include "bindings/background.h"
#include "bindings/index_binding.h"
#include "bindings/mapping_binding.h"

namespace nearcast {
namespace {

// Copying so few rows takes less time than handing them to a thread.
constexpr size_t kMaxInlineRows = 32;

Column ColumnOf(Napi::Value value) {
  const std::string name = value.As<Napi::String>();
  if (name == "vectors") return kVectors;
  if (name == "codes") return kCodes;
  Require(name == "facts", "the column must be vectors, facts or codes");
  return kFacts;
}

SavedNodes SavedNodesOf(const VectorTable& table, Napi::Value value) {
  const Napi::Object saved = value.As<Napi::Object>();
  SavedNodes nodes{MappingBinding::Unwrap(saved.Get("mapping").As<Napi::Object>())->mapping(),
                   Uint32Of(saved["count"]),
                   {}};
  const auto place = [&](Column column, const char* name) {
    const size_t offset = OffsetOf(saved[name]);
    Require(offset % kCacheLineBytes == 0, "a column is not aligned");
    nodes.columns[column] = nodes.mapping->At(offset, nodes.count * table.row_bytes(column));
  };
  place(kVectors, "vectors");
  place(kFacts, "facts");
  place(kCodes, "codes");
  return nodes;
}

}  // namespace

Napi::Value IndexBinding::RowBytes(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), table().row_bytes(ColumnOf(info[0])));
}

Napi::Value IndexBinding::Gather(const Napi::CallbackInfo& info) {
  const Column column = ColumnOf(info[0]);
  const std::vector<uint32_t> nodes = CopyOf<uint32_t>(info[1]);
  for (uint32_t node : nodes) NodeOf(node);
  const View<uint8_t> target = ViewOf<uint8_t>(info[2]);
  const size_t row_bytes = table().row_bytes(column);
  Require(row_bytes > 0 && target.size == nodes.size() * row_bytes, "the rows do not fit their target");
  const auto copy = [table = index_->table, column, nodes, target, row_bytes] {
    for (size_t i = 0; i < nodes.size(); i++)
      std::memcpy(target.data + i * row_bytes, table->row(column, nodes[i]), row_bytes);
  };
  if (nodes.size() > kMaxInlineRows) return RunAsFileRead(info[2].As<Napi::Object>(), copy);
  copy();
  return info.Env().Undefined();
}

void IndexBinding::Restore(const Napi::CallbackInfo& info) {
  const SavedNodes saved = SavedNodesOf(table(), info[0]);
  const uint32_t end = Uint32Of(info[1]);
  Require(table().size() <= end && end <= saved.count, "these nodes cannot be restored");
  table().Restore(saved, end);
}

Napi::Value IndexBinding::Remap(const Napi::CallbackInfo& info) {
  const SavedNodes saved = SavedNodesOf(table(), info[0]);
  Require(saved.count <= table().size(), "the block has more nodes than the index");
  return Discard(info.Env(), *runtime_, table().Remap(saved), saved.count);
}

Napi::Value IndexBinding::MappedPack(const Napi::CallbackInfo& info) {
  const Mapping* mapping = table().mapping();
  return mapping ? Napi::Number::New(info.Env(), mapping->pack_number()) : info.Env().Undefined();
}

Napi::Value IndexBinding::IsDamaged(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), table().is_damaged());
}

}  // namespace nearcast
