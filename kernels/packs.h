// The two things that the host's compiler does not vectorise well by itself: transposing records
// into columns, and Philox's wide products. A pack is one register of 32-bit words.
#pragma once

#include "layout.h"
#include "philox.h"
#include "platform.h"
#include "records.h"

// Of two packs: LT_ZIP interleaves half of each span from word k on; LT_BLEND takes the even words of one and the
// odd ones of the other. A span is as many words as one instruction can shuffle.
// clang-format off
#if defined(__AVX512F__)
constexpr int PACK = 16;
constexpr int SPAN = 16;
#define LT_ZIP(k) k, 16 + k, k + 1, 17 + k, k + 2, 18 + k, k + 3, 19 + k, \
                  k + 4, 20 + k, k + 5, 21 + k, k + 6, 22 + k, k + 7, 23 + k
#define LT_BLEND 0, 17, 2, 19, 4, 21, 6, 23, 8, 25, 10, 27, 12, 29, 14, 31
#elif defined(__AVX2__)
constexpr int PACK = 8;
constexpr int SPAN = 4;
#define LT_ZIP(k) k, 8 + k, k + 1, 9 + k, k + 4, 12 + k, k + 5, 13 + k
#define LT_BLEND 0, 9, 2, 11, 4, 13, 6, 15
#else
constexpr int PACK = 4;
constexpr int SPAN = 4;
#define LT_ZIP(k) k, 4 + k, k + 1, 5 + k
#define LT_BLEND 0, 5, 2, 7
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
    low = LT_SHUFFLE(even, Pack(WidePack(odd) << 32), LT_BLEND);
    high = LT_SHUFFLE(Pack(WidePack(even) >> 32), odd, LT_BLEND);
  }
};

// Whether a run reads this word of a record.
template <class Record>
LT_INLINE bool is_read(const Record*, int) {
  return true;
}
LT_INLINE bool is_read(const Cell*, int word) { return word >= LT_WORD(Cell, anchor) || word % SLOTS < LT_SLOTS; }
LT_INLINE bool is_read(const Sloped*, int word) { return word < LT_WORD(Sloped, unused); }
LT_INLINE bool is_read(const Curved*, int word) { return word < LT_WORD(Curved, unused); }

// A span from each of the lanes `lane`, `lane + SPAN` and so on.
LT_INLINE Pack spans_of(const u32* const* records, int lane, int word) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  typedef u32 Span __attribute__((vector_size(sizeof(u32) * SPAN), aligned(alignof(u32)), may_alias));
  Pack both;
  asm("vmovdqu %1, %x0\n\tvinserti128 $1, %2, %0, %0"
      : "=x"(both)
      : "m"(*(const Span*)(records[lane] + word)), "m"(*(const Span*)(records[lane + SPAN] + word)));
  return both;
#else
  return *(const StoredPack*)(records[lane] + word);
#endif
}

// Copies the records of PACK lanes, from `first` on, into columns. Interleaving the two halves of a
// square log2(SPAN) times transposes it.
template <class Record>
LT_INLINE void transpose(const Record* records, const int* which, int first, int (*columns)[LANES]) {
  static_assert(WORDS_IN<Record> % SPAN == 0, "a record is whole spans");
  const u32* own[PACK];
  LT_UNROLL for (int k = 0; k < PACK; ++k) own[k] = (const u32*)(records + which[first + k]);
  LT_UNROLL for (int word = 0; word < WORDS_IN<Record>; word += SPAN) {
    if (!is_read(records, word)) continue;
    Pack rows[SPAN];
    Pack mixed[SPAN];
    LT_UNROLL for (int k = 0; k < SPAN; ++k) rows[k] = spans_of(own, k, word);
    LT_UNROLL for (int round = 1; round < SPAN; round *= 2) {
      LT_UNROLL for (int k = 0; k < SPAN / 2; ++k) {
        mixed[2 * k] = LT_SHUFFLE(rows[k], rows[k + SPAN / 2], LT_ZIP(0));
        mixed[2 * k + 1] = LT_SHUFFLE(rows[k], rows[k + SPAN / 2], LT_ZIP(SPAN / 2));
      }
      LT_UNROLL for (int k = 0; k < SPAN; ++k) rows[k] = mixed[k];
    }
    LT_UNROLL for (int k = 0; k < SPAN; ++k) * (StoredPack*)(columns[word + k] + first) = rows[k];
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
