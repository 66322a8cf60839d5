// The records of every lane's cell, transposed for the host, so that a stage reads them as it reads the lanes.
#pragma once

#include "lanes.h"
#include "layout.h"
#include "packs.h"
#include "platform.h"
#include "records.h"

class RecordColumns {
 public:
  LT_INLINE Records<InColumns> operator[](int i) const {
    return {{cell, i}, {flow, i}, {next_flow, i}, {variation, i}, {next_variation, i}, {stress, i}};
  }

  // For PACK lanes, from `first` on.
  LT_INLINE void load_pack(const Parameters& p, const int* cells, int first) {
    each_kind(p, [&](auto* records, auto* columns) LT_LAMBDA_INLINE { transpose(records, cells, first, columns); });
  }

  LT_INLINE void load_one(const Parameters& p, int which, int lane) {
    each_kind(p, [&](auto* records, auto* columns) LT_LAMBDA_INLINE {
      for (int k = 0; k < WORDS_IN<decltype(*records)>; ++k)
        columns[k][lane] = InMemory{records + which}[k];
    });
  }

  LT_INLINE void prefetch(const Parameters& p, int which) {
    constexpr int SECOND_LEVEL = 2;  // of the cache; the lanes fill the first
    each_kind(p, [&](auto* records, auto*) LT_LAMBDA_INLINE {
      for (int line = 0; line < int(sizeof(*records)); line += CACHE_LINE) {
        __builtin_prefetch((const char*)(records + which) + line, 0, SECOND_LEVEL);
      }
    });
  }

 private:
  alignas(CACHE_LINE) int cell[WORDS_IN<Cell>][LANES] = {};
  alignas(CACHE_LINE) int flow[WORDS_IN<Coefficients>][LANES] = {};
  alignas(CACHE_LINE) int variation[WORDS_IN<Variation>][LANES] = {};
  alignas(CACHE_LINE) int next_flow[WORDS_IN<Coefficients>][LANES] = {};
  alignas(CACHE_LINE) int next_variation[WORDS_IN<Variation>][LANES] = {};
  alignas(CACHE_LINE) int stress[WORDS_IN<Stress>][LANES] = {};

  // Those that this run uses.
  template <class Action>
  LT_INLINE void each_kind(const Parameters& p, Action action) {
    action(p.cells, cell);
    action(p.flow, flow);
    if constexpr (LT_VARIES) action((const Variation*)p.variation, variation);
    if constexpr (LT_ANISOTROPIC) action(p.stress, stress);
    if constexpr (LT_UNSTEADY) action(p.next_flow, next_flow);
    if constexpr (LT_UNSTEADY && LT_VARIES) action((const Variation*)p.next_variation, next_variation);
  }
};
