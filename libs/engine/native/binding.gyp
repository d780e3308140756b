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
      "sources": ["<!@(find kernels -name '*.cc' | sort)"],
    },
    {
      "target_name": "engine",
      "dependencies": ["kernels"],
      "include_dirs": [
        "<!(node -p \"path.join(require.resolve('hnswlib-node/package.json'), '..', 'src')\")",
      ],
      "sources": ["addon.cc", "<!@(find bindings index runtime -name '*.cc' | sort)"],
    },
    {
      "target_name": "clustering",
      "dependencies": ["kernels"],
      "sources": ["<!@(find clustering -name '*.cc' | sort)"],
    },
  ],
}
