#pragma once

#include <napi.h>

#include <memory>

#include "runtime/mapping.h"

namespace nearcast {

// NativeMapping of src/native.ts, where the methods are described.
class MappingBinding : public Napi::ObjectWrap<MappingBinding> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit MappingBinding(const Napi::CallbackInfo& info);

  // Throws once closed.
  const std::shared_ptr<Mapping>& mapping() const;

 private:
  Napi::Value CopyIfResident(const Napi::CallbackInfo& info);
  Napi::Value ChecksumIfResident(const Napi::CallbackInfo& info);
  Napi::Value IsDamaged(const Napi::CallbackInfo& info);
  void MarkDamaged(const Napi::CallbackInfo&) { mapping()->MarkDamaged(); }
  void Close(const Napi::CallbackInfo&) { mapping_.reset(); }

  std::shared_ptr<Mapping> mapping_;
};

inline size_t OffsetOf(Napi::Value value) { return value.As<Napi::Number>().Int64Value(); }

}  // namespace nearcast
