/* Compiled once for each instruction set, with TABLE naming the result. */
#include "flow.h"
#include "gaussian.h"
#include "linked.h"
#include "markov.h"
#include "moments.h"
#include "smooth.h"
#include "staged.h"
#include "tabled.h"
#include "trace.h"
#include "unwind.h"
#include "viterbi.h"

#define ENTRY(type, name, arguments) name,
const Kernels TABLE = {KERNELS(ENTRY)};
