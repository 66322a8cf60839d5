// Views of a cell's records as 32-bit words, wherever the words are.
#pragma once

#include "layout.h"
#include "platform.h"
#include "vectors.h"

template <class Struct>
constexpr int WORDS_IN = sizeof(Struct) / sizeof(int);

#define LT_WORD(type, member) int(LT_OFFSET(type, member) / sizeof(int))

// A record in memory. A GPU reads it 16 bytes at a time, through the read-only cache.
struct InMemory {
  const void* record;

  LT_INLINE int operator[](int k) const {
#ifdef __CUDACC__
    int4 four;  // of __ldg the compiler keeps only the words that are used, and loads them one by one
    asm("ld.global.nc.v4.s32 {%0, %1, %2, %3}, [%4];"
        : "=r"(four.x), "=r"(four.y), "=r"(four.z), "=r"(four.w)
        : "l"((const int4*)record + k / 4));
    return k % 4 == 0 ? four.x : k % 4 == 1 ? four.y : k % 4 == 2 ? four.z : four.w;
#else
    int word;
    __builtin_memcpy(&word, (const char*)record + int(sizeof word) * k, sizeof word);
    return word;
#endif
  }
};

// One lane of records that the host has transposed, so that a loop over lanes vectorises.
struct InColumns {
  const int (*words)[LANES];
  int lane;

  LT_INLINE int operator[](int k) const { return words[k][lane]; }
};

#define LT_VARIES (LT_DEGREE > 0)
#if LT_DEGREE == 2
typedef Curved Variation;
typedef double Real;
#else
typedef Sloped Variation;
typedef float Real;
#endif

// All that a cell has. Those that a run does not use are never read.
template <class Record>
struct Records {
  Record cell, flow, next_flow, variation, next_variation, stress;
};

LT_INLINE Records<InMemory> records_of(const Parameters& p, int cell) {
  LT_ASSERT(cell >= 0);
  return {{p.cells + cell},
          {p.flow + cell},
          {p.next_flow + cell},
          {(const Variation*)p.variation + cell},
          {(const Variation*)p.next_variation + cell},
          {p.stress + cell}};
}

template <class Record>
LT_INLINE float float_in(Record r, int k) {
  return float_from(r[k]);
}

template <class Record>
LT_INLINE VecF floats_in(Record r, int k) {
  return {float_in(r, k), float_in(r, k + 1), float_in(r, k + 2)};
}

template <class Record>
LT_INLINE Vec vector_in(Record r, int k) {
  return {double_from(r[k], r[k + 1]), double_from(r[k + 2], r[k + 3]), double_from(r[k + 4], r[k + 5])};
}
