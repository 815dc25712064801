// Says whether the AVX2 build may be loaded. It cannot say so itself: loading it may already fault.
#include <Python.h>

namespace {

bool has_avx2_and_fma() {
#if defined(__x86_64__) && defined(__GNUC__)
  // These also ask whether the operating system saves the AVX registers.
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, nullptr, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddIntConstant(module, "avx2", has_avx2_and_fma()) < 0) Py_CLEAR(module);
  return module;
}
