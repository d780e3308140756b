#pragma once

#include <napi.h>

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <vector>

namespace nearcast {

// The elements of a typed array, valid until JavaScript runs again.
template <typename T>
struct View {
  T* data;
  size_t size;

  T* begin() const { return data; }
  T* end() const { return data + size; }
};

inline void Require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

template <typename T>
View<T> ViewOf(Napi::Value value) {
  constexpr napi_typedarray_type kExpected = std::is_same_v<T, float>      ? napi_float32_array
                                             : std::is_same_v<T, double>   ? napi_float64_array
                                             : std::is_same_v<T, uint32_t> ? napi_uint32_array
                                                                           : napi_uint8_array;
  napi_typedarray_type type;
  size_t size;
  void* data;
  const napi_status status =
      napi_get_typedarray_info(value.Env(), value, &type, &size, &data, nullptr, nullptr);
  Require(status == napi_ok && type == kExpected, "an argument is not the typed array that it should be");
  return {static_cast<T*>(data), size};
}

template <typename T>
std::vector<T> CopyOf(Napi::Value value) {
  const View<T> view = ViewOf<T>(value);
  return {view.begin(), view.end()};
}

template <typename T>
Napi::Value ToTypedArray(Napi::Env env, const std::vector<T>& values) {
  auto array = Napi::TypedArrayOf<T>::New(env, values.size());
  std::copy(values.begin(), values.end(), array.Data());
  return array;
}

inline uint32_t Uint32Of(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }

}  // namespace nearcast
