// A host thread's savings on the cells' tallies. Threads that all add to one cell would otherwise queue for its memory.
#pragma once

#include "layout.h"
#include "platform.h"
#include "tally.h"

class TallyBuffer {
 public:
  LT_INLINE void add(const Parameters& p, i64 at, double value) {
    constexpr double SMALL = 0x1p61;  // two such numbers add up within a word
    if (!p.shared || fabs(value) >= SMALL) return tally(p, at, value);
    Entry& entry = entries[at & (ENTRIES - 1)];
    if (entry.at != at || fabs(double(entry.sum)) >= SMALL) {
      pay(p, entry);
      entry.at = at;
    }
    entry.sum += llrint(value);
  }

  void flush(const Parameters& p) {
    for (Entry& entry : entries)
      pay(p, entry);
  }

 private:
  static constexpr int ENTRIES = 256;  // the columns of a dozen cells or more, in 4 kB

  struct Entry {
    i64 at, sum;
  } entries[ENTRIES] = {};

  LT_INLINE static void pay(const Parameters& p, Entry& entry) {
    if (entry.sum != 0) add_to_tally(p, entry.at, {entry.sum, 0});
    entry.sum = 0;
  }
};
