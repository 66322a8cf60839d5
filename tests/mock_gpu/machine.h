// The state of an emulated GPU: its memory, and the warps of one block.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>
#include <string>
#include <vector>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;

constexpr int WARP = 32;

// A generic address has its space in the top four bits. Those of global memory are the host's own.
enum Space { GLOBAL, SHARED, LOCAL, PARAM };
constexpr int SPACE_SHIFT = 60;

struct Fault {
  std::string what;
};

struct Warp;
struct Instruction;
using Operation = void (*)(Warp&, Instruction&, u32 lanes);

enum Control { PLAIN, BRANCH, BARRIER };

// As INSTRUCTION in assembler.py. Operands are numbers of registers; constants have registers too.
struct Instruction {
  Operation operation;
  s64 offset;                   // of an address
  u64 warps;                    // that have issued it
  u64 lanes;                    // that were active then
  u64 known_start, known_stop;  // the allocation that it last used
  s32 control;
  s32 guard;  // a predicate, or -1
  s32 guard_value;
  s32 results[4];
  s32 inputs[5];
  s32 count;  // of the elements of a vector
  s32 space;
  s32 target;
  s32 rejoin;  // where the two sides of a branch meet again
  s32 flush;   // subnormal singles to zero
  s32 rounding;
};

struct Allocation {
  u64 size;
  int device;
};

inline std::map<u64, Allocation> allocations;
inline int current_device = 0;

// The allocation that holds all these bytes, or none.
inline auto allocation_of(u64 address, u64 size) {
  auto found = allocations.upper_bound(address);
  if (found == allocations.begin()) return allocations.end();
  --found;
  return address + size <= found->first + found->second.size ? found : allocations.end();
}

[[noreturn]] inline void bad_access(const char* what, u64 address, u64 size) {
  char text[200];
  snprintf(text, sizeof text, "%s: %lu bytes at 0x%lx", what, size, address);
  throw Fault{text};
}

// Lanes that are at one instruction, until they reach `rejoin`.
struct Path {
  s32 next, rejoin;
  u32 lanes;
};

struct Warp {
  std::vector<u64> registers;
  std::vector<char> local;
  std::vector<char>* shared;
  std::vector<char>* parameters;
  std::vector<Path> paths;
  u32 alive;
  bool at_barrier;

  u64* operator[](int number) { return registers.data() + WARP * number; }

  char* memory(Instruction& in, int lane, u64 size) {
    u64 address = (*this)[in.inputs[0]][lane] + in.offset;
    const int space = in.space != GLOBAL ? in.space : int(address >> SPACE_SHIFT);
    if (address % size != 0) bad_access("misaligned address", address, size);
    if (space == GLOBAL) return global(in, address, size);
    address = u32(address);
    const u64 room = space == LOCAL ? local.size() / WARP : space == SHARED ? shared->size() : parameters->size();
    if (space > PARAM || address + size > room) bad_access("illegal address outside global memory", address, size);
    return (space == LOCAL    ? local.data() + lane * room
            : space == SHARED ? shared->data()
                              : parameters->data()) +
           address;
  }

  static char* global(Instruction& in, u64 address, u64 size) {
    if (address < in.known_start || address + size > in.known_stop) {
      const auto found = allocation_of(address, size);
      if (found == allocations.end()) bad_access("illegal address", address, size);
      const int device = found->second.device;
      if (device >= 0 && device != current_device) bad_access("illegal address, on another device", address, size);
      in.known_start = found->first;
      in.known_stop = found->first + found->second.size;
    }
    return (char*)address;
  }
};
