// The two things that the host's compiler does not vectorise well by itself: transposing records
// into columns, and Philox's wide products. A pack is one register of 32-bit words.
#pragma once

#include "philox.h"
#include "platform.h"
#include "records.h"

// Of two packs: LT_ZIP interleaves half of each from word k on; LT_PAIRS interleaves their even (0) or odd (1) words.
// clang-format off
#if defined(__AVX512F__)
constexpr int PACK = 16;
#define LT_ZIP(k) k, 16 + k, k + 1, 17 + k, k + 2, 18 + k, k + 3, 19 + k, \
                  k + 4, 20 + k, k + 5, 21 + k, k + 6, 22 + k, k + 7, 23 + k
#define LT_PAIRS(k) k, 16 + k, k + 2, 18 + k, k + 4, 20 + k, k + 6, 22 + k, \
                    k + 8, 24 + k, k + 10, 26 + k, k + 12, 28 + k, k + 14, 30 + k
#elif defined(__AVX2__)
constexpr int PACK = 8;
#define LT_ZIP(k) k, 8 + k, k + 1, 9 + k, k + 2, 10 + k, k + 3, 11 + k
#define LT_PAIRS(k) k, 8 + k, k + 2, 10 + k, k + 4, 12 + k, k + 6, 14 + k
#else
constexpr int PACK = 4;
#define LT_ZIP(k) k, 4 + k, k + 1, 5 + k
#define LT_PAIRS(k) k, 4 + k, k + 2, 6 + k
#endif
// clang-format on

typedef u32 Pack __attribute__((vector_size(sizeof(u32) * PACK)));
typedef u32 StoredPack __attribute__((vector_size(sizeof(u32) * PACK), aligned(alignof(u32)), may_alias));
typedef u64 WidePack __attribute__((vector_size(sizeof(u32) * PACK)));

#ifdef __clang__
#define LT_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define LT_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Pack{__VA_ARGS__})
#endif

struct PackProduct {
  // Of the even words.
  static LT_INLINE Pack products(u32 factor, WidePack words) {
#ifdef __AVX2__
    // As an intrinsic it would need immintrin.h, which takes a second to compile.
    Pack result;
    asm("vpmuludq %2, %1, %0" : "=v"(result) : "v"(words), "v"(Pack{} + factor));
    return result;
#else
    return Pack((words & 0xFFFFFFFFull) * u64(factor));
#endif
  }

  static LT_INLINE void multiply(u32 factor, Pack words, Pack& high, Pack& low) {
    const Pack even = products(factor, WidePack(words));
    const Pack odd = products(factor, WidePack(words) >> 32);
    low = LT_SHUFFLE(even, odd, LT_PAIRS(0));
    high = LT_SHUFFLE(even, odd, LT_PAIRS(1));
  }
};

// Copies the records of PACK lanes, from `first` on, into columns. Interleaving the two halves of a
// square log2(PACK) times transposes it.
template <class Record>
LT_INLINE void transpose(const Record* records, const int* which, int first, int (*columns)[LANES]) {
  static_assert(WORDS_IN<Record> % PACK == 0, "a record is whole packs");
  for (int word = 0; word < WORDS_IN<Record>; word += PACK) {
    Pack rows[PACK];
    Pack mixed[PACK];
    LT_UNROLL for (int k = 0; k < PACK; ++k) {
      rows[k] = *(const StoredPack*)((const u32*)(records + which[first + k]) + word);
    }
    LT_UNROLL for (int round = 1; round < PACK; round *= 2) {
      LT_UNROLL for (int k = 0; k < PACK / 2; ++k) {
        mixed[2 * k] = LT_SHUFFLE(rows[k], rows[k + PACK / 2], LT_ZIP(0));
        mixed[2 * k + 1] = LT_SHUFFLE(rows[k], rows[k + PACK / 2], LT_ZIP(PACK / 2));
      }
      LT_UNROLL for (int k = 0; k < PACK; ++k) rows[k] = mixed[k];
    }
    LT_UNROLL for (int k = 0; k < PACK; ++k) * (StoredPack*)(columns[word + k] + first) = rows[k];
  }
}

// A block of Philox's words for each lane.
struct WordColumns {
  u32 a[LANES], b[LANES], c[LANES], d[LANES];

  LT_INLINE Words<u32> operator[](int i) const { return {a[i], b[i], c[i], d[i]}; }

  LT_INLINE void set(int i, Words<u32> w) {
    a[i] = w.a;
    b[i] = w.b;
    c[i] = w.c;
    d[i] = w.d;
  }

  LT_INLINE Words<Pack> pack(int first) const {
    return {*(const StoredPack*)(a + first), *(const StoredPack*)(b + first), *(const StoredPack*)(c + first),
            *(const StoredPack*)(d + first)};
  }

  LT_INLINE void set_pack(int first, Words<Pack> w) {
    *(StoredPack*)(a + first) = w.a;
    *(StoredPack*)(b + first) = w.b;
    *(StoredPack*)(c + first) = w.c;
    *(StoredPack*)(d + first) = w.d;
  }
};

// All blocks of a sub-step's random words, for PACK lanes from `first` on. They are stored last, so that their rounds
// overlap.
LT_INLINE void fill_random_words(u64 seed, int first, const WordColumns& counters, WordColumns* blocks) {
  const Words<Pack> counter = counters.pack(first);
  Words<Pack> words[NOISE_BLOCKS];
  LT_UNROLL for (int k = 0; k < NOISE_BLOCKS; ++k) words[k] = random_words<PackProduct>(seed, counter, k);
  LT_UNROLL for (int k = 0; k < NOISE_BLOCKS; ++k) blocks[k].set_pack(first, words[k]);
}
