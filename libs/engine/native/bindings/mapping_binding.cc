#include "bindings/mapping_binding.h"

#include "bindings/arguments.h"
#include "runtime/checksum.h"

namespace nearcast {

Napi::Function MappingBinding::Define(Napi::Env env) {
  return DefineClass(env, "Mapping",
                     {
                         InstanceMethod<&MappingBinding::CopyIfResident>("copyIfResident"),
                         InstanceMethod<&MappingBinding::ChecksumIfResident>("checksumIfResident"),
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

Napi::Value MappingBinding::ChecksumIfResident(const Napi::CallbackInfo& info) {
  const size_t offset = OffsetOf(info[0]);
  const size_t bytes = OffsetOf(info[1]);
  if (!mapping()->IsResident(offset, bytes)) return info.Env().Undefined();
  const std::optional<uint32_t> checksum =
      FastChecksum(mapping_->At(offset, bytes), bytes, Uint32Of(info[2]));
  return checksum && !mapping_->is_damaged() ? Napi::Number::New(info.Env(), *checksum)
                                             : info.Env().Undefined();
}

Napi::Value MappingBinding::IsDamaged(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), mapping()->is_damaged());
}

}  // namespace nearcast
