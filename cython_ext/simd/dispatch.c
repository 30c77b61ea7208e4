/* Hands out a table of kernels only if the processor can run it. */
#include <string.h>

#include "kernels.h"

extern const Kernels bnpts_portable, bnpts_avx2, bnpts_avx512;

const Kernels *bnpts_kernels(const char *name) {
#ifdef BNPTS_X86
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    if (avx512 && !strcmp(name, "avx512")) return &bnpts_avx512;
    if (avx2 && !strcmp(name, "avx2")) return &bnpts_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &bnpts_portable;
}
