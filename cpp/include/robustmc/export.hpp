#pragma once

// The library is built with hidden symbols, which keeps its copy of Eigen apart from a program's.
#if defined(_WIN32) && defined(ROBUSTMC_BUILDING)
#define ROBUSTMC_API __declspec(dllexport)
#elif defined(_WIN32)
#define ROBUSTMC_API
#else
#define ROBUSTMC_API __attribute__((visibility("default")))
#endif
