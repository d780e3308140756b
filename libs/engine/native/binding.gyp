{
  "target_defaults": {
    "include_dirs": [
      ".",
      "<!(node -p \"path.dirname(require.resolve('node-addon-api/package.json'))\")",
    ],
    "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_ADDON_API_CPP_EXCEPTIONS_ALL"],
    "cflags_cc!": ["-fno-exceptions"],
    # No -march: the kernels choose their instructions at run time.
    "cflags_cc": ["-std=c++17", "-O3", "-fvisibility=hidden", "-fno-math-errno", "-fopenmp-simd"],
    "xcode_settings": {
      "CLANG_CXX_LANGUAGE_STANDARD": "c++17",
      "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
      "GCC_OPTIMIZATION_LEVEL": "3",
      "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
      "OTHER_CPLUSPLUSFLAGS": ["-fopenmp-simd"],
    },
  },
  "targets": [
    {
      "target_name": "kernels",
      "type": "static_library",
      "cflags": ["-fPIC"],
      "sources": [
        "kernels/avx2.cc",
        "kernels/avx512.cc",
        "kernels/kernels.cc",
        "kernels/neon.cc",
        "kernels/portable.cc",
      ],
    },
    {
      "target_name": "engine",
      "dependencies": ["kernels"],
      "include_dirs": [
        "<!(node -p \"path.join(require.resolve('hnswlib-node/package.json'), '..', 'src')\")",
      ],
      "sources": [
        "addon.cc",
        "bindings/background.cc",
        "bindings/index_binding.cc",
        "bindings/index_graph.cc",
        "bindings/index_search.cc",
        "bindings/runtime_binding.cc",
        "index/byte_quantizer.cc",
        "index/coarse_quantizer.cc",
        "index/frame.cc",
        "index/graph.cc",
        "index/product_quantizer.cc",
        "index/rotation.cc",
        "index/scope.cc",
        "index/sign_quantizer.cc",
        "index/quantizer.cc",
        "index/repair.cc",
        "index/search.cc",
        "index/vector_table.cc",
        "runtime/arena.cc",
        "runtime/memory.cc",
        "runtime/worker_pool.cc",
      ],
    },
    {
      "target_name": "clustering",
      "dependencies": ["kernels"],
      "sources": ["clustering/addon.cc", "clustering/coded_table.cc", "clustering/nearest.cc"],
    },
  ],
}
