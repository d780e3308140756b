// The binding of CodedTable. src/clustering/vector-table.ts is its only caller, and vouches for row numbers.
#include <napi.h>

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "coded_table.h"
#include "kernels/exports.h"
#include "nearest.h"

namespace nearcast {
namespace {

template <typename T>
T* Data(Napi::Value array) {
  return array.As<Napi::TypedArrayOf<T>>().Data();
}

size_t Length(Napi::Value array) { return array.As<Napi::TypedArray>().ElementLength(); }
size_t Size(Napi::Value number) { return number.As<Napi::Number>().Uint32Value(); }
Measure MeasureOf(Napi::Value dot) { return dot.ToBoolean() ? Measure::kDot : Measure::kSquaredDistance; }

Geometry GeometryOf(Napi::Value metric) {
  const std::string name = metric.As<Napi::String>();
  // On zeros and ones, the cosine ranks much as Jaccard does, and the squared distance is the Hamming
  // distance.
  if (name == "cosine" || name == "jaccard") return Geometry::kDirection;
  return name == "dot" ? Geometry::kDirectionAndLength : Geometry::kValues;
}

// Runs work on libuv's pool, and keeps the call's receiver and arguments alive meanwhile.
class Slice : public Napi::AsyncWorker {
 public:
  static Napi::Value Run(const Napi::CallbackInfo& info, std::function<void()> work) {
    Slice* slice = new Slice(info, std::move(work));
    slice->Queue();
    return slice->deferred_.Promise();
  }

 private:
  Slice(const Napi::CallbackInfo& info, std::function<void()> work)
      : AsyncWorker(info.Env()), deferred_(info.Env()), work_(std::move(work)) {
    held_.push_back(Napi::Persistent(info.This().As<Napi::Object>()));
    for (size_t i = 0; i < info.Length(); i++) {
      if (info[i].IsObject()) held_.push_back(Napi::Persistent(info[i].As<Napi::Object>()));
    }
  }

  void Execute() override { work_(); }
  void OnOK() override { deferred_.Resolve(Env().Undefined()); }
  void OnError(const Napi::Error& error) override { deferred_.Reject(error.Value()); }

  Napi::Promise::Deferred deferred_;
  std::function<void()> work_;
  std::vector<Napi::ObjectReference> held_;
};

class Table : public Napi::ObjectWrap<Table> {
 public:
  static Napi::Function Define(Napi::Env env) {
    return DefineClass(
        env, "Table",
        {InstanceMethod<&Table::EncodeNow>("encodeNow"), InstanceMethod<&Table::Encode>("encode"),
         InstanceMethod<&Table::CompareAll>("compareAll"), InstanceMethod<&Table::Nearest>("nearest"),
         InstanceMethod<&Table::Means>("means")});
  }

  explicit Table(const Napi::CallbackInfo& info)
      : ObjectWrap(info),
        vectors_(Napi::Persistent(info[0].As<Napi::Object>())),
        table_(Data<float>(info[0]), Length(info[0]) / Size(info[1]), Size(info[1]), GeometryOf(info[2])),
        query_codes_(table_.code_bytes()) {
    Napi::MemoryManagement::AdjustExternalMemory(info.Env(), Bytes());
  }

  void Finalize(Napi::Env env) override { Napi::MemoryManagement::AdjustExternalMemory(env, -Bytes()); }

 private:
  int64_t Bytes() const { return table_.rows() * (table_.code_bytes() + sizeof(CodedVector)); }

  void EncodeNow(const Napi::CallbackInfo&) { table_.EncodeRows(0, table_.rows()); }

  Napi::Value Encode(const Napi::CallbackInfo& info) {
    return Slice::Run(info,
                      [this, first = Size(info[0]), end = Size(info[1])] { table_.EncodeRows(first, end); });
  }

  void CompareAll(const Napi::CallbackInfo& info) {
    const Measure measure = MeasureOf(info[1]);
    const CodedVector query = table_.Encode(Data<float>(info[0]), query_codes_.data());
    const Kernels& kernels = ActiveKernels();
    double* distances = Data<double>(info[2]);
    for (size_t row = 0; row < table_.rows(); row++)
      distances[row] = table_.Compare(kernels, query, row, measure);
  }

  Napi::Value Nearest(const Napi::CallbackInfo& info) {
    const NearestTask task{Data<float>(info[0]), Data<uint32_t>(info[1]), Length(info[1]),      Size(info[2]),
                           MeasureOf(info[3]),   Data<uint32_t>(info[4]), Data<double>(info[5])};
    if (!info[6].IsObject()) return Slice::Run(info, [this, task] { FindNearest(table_, task); });
    const Napi::Object within = info[6].As<Napi::Object>();
    const Shortlists shortlists{Data<uint32_t>(within.Get("lists")), Size(within.Get("width")),
                                Length(within.Get("offsets")) - 1, Data<uint32_t>(within.Get("offsets")),
                                Data<uint32_t>(within.Get("members"))};
    return Slice::Run(info, [this, task, shortlists] { FindNearestWithin(table_, task, shortlists); });
  }

  Napi::Value Means(const Napi::CallbackInfo& info) {
    return Slice::Run(info, [this, offsets = Data<uint32_t>(info[0]), groups = Length(info[0]) - 1,
                             members = Data<uint32_t>(info[1]), means = Data<float>(info[2])] {
      for (size_t group = 0; group < groups; group++) {
        const size_t count = offsets[group + 1] - offsets[group];
        if (count > 0) table_.Mean(members + offsets[group], count, means + group * table_.dimension());
      }
    });
  }

  Napi::ObjectReference vectors_;
  CodedTable table_;
  std::vector<uint8_t> query_codes_;
};

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportKernelChoice(env, exports);
  exports["Table"] = Table::Define(env);
  return exports;
}

}  // namespace
}  // namespace nearcast

using nearcast::Init;
NODE_API_MODULE(clustering, Init)
