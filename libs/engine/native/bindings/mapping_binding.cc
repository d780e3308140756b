#include "bindings/mapping_binding.h"

#include "bindings/arguments.h"

namespace nearcast {

Napi::Function MappingBinding::Define(Napi::Env env) {
  return DefineClass(env, "Mapping",
                     {
                         InstanceMethod<&MappingBinding::CopyIfResident>("copyIfResident"),
                         InstanceMethod<&MappingBinding::IsDamaged>("isDamaged"),
                         InstanceMethod<&MappingBinding::MarkDamaged>("markDamaged"),
                         InstanceMethod<&MappingBinding::Close>("close"),
                     });
}

MappingBinding::MappingBinding(const Napi::CallbackInfo& info)
    : ObjectWrap(info),
      mapping_(std::make_shared<Mapping>(Uint32Of(info[0]), Uint32Of(info[1]), OffsetOf(info[2]))) {}

const std::shared_ptr<Mapping>& MappingBinding::mapping() const {
  Require(mapping_ != nullptr, "the pack file is closed");
  return mapping_;
}

Napi::Value MappingBinding::CopyIfResident(const Napi::CallbackInfo& info) {
  const size_t offset = OffsetOf(info[0]);
  const View<uint8_t> target = ViewOf<uint8_t>(info[1]);
  const bool is_resident = mapping()->IsResident(offset, target.size);
  if (is_resident) std::copy_n(mapping_->At(offset, target.size), target.size, target.data);
  return Napi::Boolean::New(info.Env(), is_resident && !mapping_->is_damaged());
}

Napi::Value MappingBinding::IsDamaged(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), mapping()->is_damaged());
}

}  // namespace nearcast
