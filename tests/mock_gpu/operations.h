// What each PTX instruction does, by its name and types. An approximate one gives the exact result.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#include "machine.h"

inline std::map<std::string, Operation> operations;

#define EACH_LANE(lane, lanes) \
  for (u32 rest = lanes, lane; rest != 0 && (lane = __builtin_ctz(rest), true); rest &= rest - 1)

template <class T>
constexpr int BITS = 8 * sizeof(T);

template <class T>
T flushed(const Instruction& in, T value) {
  if constexpr (std::is_same_v<T, float>) {
    if (in.flush && std::fabs(value) < std::numeric_limits<float>::min()) return std::copysign(0.f, value);
  }
  return value;
}

template <class T>
T from_word(u64 word) {
  T value;
  memcpy(&value, &word, sizeof value);
  return value;
}

// Signed integers are extended, as a load into a wider register does.
template <class T>
u64 to_word(T value) {
  if constexpr (std::is_integral_v<T>) return u64(value);
  u64 word = 0;
  memcpy(&word, &value, sizeof value);
  return word;
}

template <class Result, class... Inputs, class Function, size_t... k>
void apply(Function function, Warp& warp, const Instruction in, u32 lanes, std::index_sequence<k...>) {
  const u64* inputs[] = {warp[in.inputs[k]]...};
  u64* result = warp[in.results[0]];
  EACH_LANE(lane, lanes) {
    result[lane] = to_word(flushed(in, Result(function(flushed(in, from_word<Inputs>(inputs[k][lane]))...))));
  }
}

template <class Result, class... Inputs, class Function>
void define(const std::string& name, Function function) {
  static const Function kept = function;
  operations[name] = [](Warp& warp, Instruction& in, u32 lanes) {
    apply<Result, Inputs...>(kept, warp, in, lanes, std::index_sequence_for<Inputs...>());
  };
}

template <class T>
void define_comparisons(const std::string& type) {
  define<bool, T, T>("setp.eq" + type, [](T a, T b) { return a == b; });
  define<bool, T, T>("setp.ne" + type, [](T a, T b) { return a < b || a > b; });
  define<bool, T, T>("setp.lt" + type, [](T a, T b) { return a < b; });
  define<bool, T, T>("setp.le" + type, [](T a, T b) { return a <= b; });
  define<bool, T, T>("setp.gt" + type, [](T a, T b) { return a > b; });
  define<bool, T, T>("setp.ge" + type, [](T a, T b) { return a >= b; });
}

template <class T>
void define_arithmetic(const std::string& type) {
  define_comparisons<T>(type);
  define<T, T, T>("add" + type, [](T a, T b) { return a + b; });
  define<T, T, T>("sub" + type, [](T a, T b) { return a - b; });
  define<T, T>("neg" + type, [](T a) { return -a; });
}

// The first input of an access is the address, and the others are its values.
template <class T>
void define_memory(const std::string& type) {
  operations["ld" + type] = [](Warp& warp, Instruction& in, u32 lanes) {
    EACH_LANE(lane, lanes) {
      const T* values = (const T*)warp.memory(in, lane, in.count * sizeof(T));
      for (int k = 0; k < in.count; ++k)
        warp[in.results[k]][lane] = to_word(values[k]);
    }
  };
  operations["st" + type] = [](Warp& warp, Instruction& in, u32 lanes) {
    EACH_LANE(lane, lanes) {
      T* values = (T*)warp.memory(in, lane, in.count * sizeof(T));
      for (int k = 0; k < in.count; ++k)
        values[k] = from_word<T>(warp[in.inputs[1 + k]][lane]);
    }
  };
}

template <class T, class Function>
void define_atomic(const std::string& name, Function function) {
  static const Function kept = function;
  operations["atom." + name] = [](Warp& warp, Instruction& in, u32 lanes) {
    EACH_LANE(lane, lanes) {
      T* place = (T*)warp.memory(in, lane, sizeof(T));
      const T before = *place;
      *place = kept(before, from_word<T>(warp[in.inputs[1]][lane]));
      warp[in.results[0]][lane] = to_word(before);
    }
  };
}

// NaN gives 0, or for 64 bits the top bit alone; anything else is clamped.
template <class To, class From>
To saturated(From value) {
  using Limits = std::numeric_limits<To>;
  if (value != value) return BITS<To> == 64 ? To(1ull << 63) : 0;
  return value >= From(Limits::max()) ? Limits::max() : value <= From(Limits::min()) ? Limits::min() : To(value);
}

template <class T, class Real>
void define_conversions(const std::string& type, const std::string& real) {
  define<Real, T>("cvt" + real + type, [](T a) { return a; });
  define<T, Real>("cvt.whole" + type + real, [](Real a) { return saturated<T>(std::nearbyint(a)); });
}

template <class T, class Wide>
void define_integers(const std::string& type) {
  using Unsigned = std::make_unsigned_t<T>;
  define_memory<T>(type);
  define_arithmetic<T>(type);
  define_conversions<T, float>(type, ".f32");
  define_conversions<T, double>(type, ".f64");
  define<T, T>("mov" + type, [](T a) { return a; });
  define<T, T>("abs" + type, [](T a) { return a < 0 ? -a : a; });
  define<T, T, T>("min" + type, [](T a, T b) { return std::min(a, b); });
  define<T, T, T>("max" + type, [](T a, T b) { return std::max(a, b); });
  define<T, T, T>("mul.lo" + type, [](T a, T b) { return Wide(a) * b; });
  define<T, T, T>("mul.hi" + type, [](T a, T b) { return Wide(a) * b >> BITS<T>; });
  define<T, T, T, T>("mad.lo" + type, [](T a, T b, T c) { return Wide(a) * b + c; });
  define<T, T, T, T>("mad.hi" + type, [](T a, T b, T c) { return (Wide(a) * b >> BITS<T>)+c; });
  define<T, T, T>("div" + type, [](T a, T b) { return b != 0 ? Wide(a) / b : -1; });
  define<T, T, T>("rem" + type, [](T a, T b) { return b != 0 ? Wide(a) % b : -1; });
  define<T, T, u32>("shl" + type, [](T a, u32 n) { return n < BITS<T> ? u64(a) << n : 0; });
  define<T, T, u32>("shr" + type, [](T a, u32 n) { return Wide(a) >> std::min<u32>(n, BITS<T>); });
  define<T, T, u8, u8>("bfe" + type, [](T a, int first, int length) {
    const int kept = std::min(length, BITS<T> - first);
    return kept > 0 ? T(Unsigned(a) << (BITS<T> - first - kept)) >> (BITS<T> - kept) : 0;
  });
  define_atomic<T>("add" + type, [](T a, T b) { return a + b; });
  define_atomic<T>("min" + type, [](T a, T b) { return std::min(a, b); });
  define_atomic<T>("max" + type, [](T a, T b) { return std::max(a, b); });
  if constexpr (BITS<T> < 64) {
    define<Wide, T, T>("mul.wide" + type, [](T a, T b) { return Wide(a) * b; });
    define<Wide, T, T, Wide>("mad.wide" + type, [](T a, T b, Wide c) { return Wide(a) * b + c; });
  }
}

template <class T>
void define_bits(const std::string& type) {
  define<T, T, T>("and" + type, [](T a, T b) { return a & b; });
  define<T, T, T>("or" + type, [](T a, T b) { return a | b; });
  define<T, T, T>("xor" + type, [](T a, T b) { return a ^ b; });
  define<T, T>("not" + type, [](T a) { return std::is_same_v<T, bool> ? !a : ~u64(a); });
  define<u32, T>("popc" + type, [](T a) { return __builtin_popcountll(a); });
  define<u32, T>("clz" + type, [](T a) { return a != 0 ? __builtin_clzll(a) - (64 - BITS<T>) : BITS<T>; });
  define<u32, T>("bfind" + type, [](T a) { return a != 0 ? 63 - __builtin_clzll(a) : -1; });
  define<u32, T>("bfind.shiftamt" + type, [](T a) { return a != 0 ? __builtin_clzll(a) - (64 - BITS<T>) : -1; });
  define<T, T>("brev" + type, [](T a) {
    u64 reversed = 0;
    for (int k = 0; k < BITS<T>; ++k)
      reversed = reversed << 1 | (u64(a) >> k & 1);
    return reversed;
  });
  define<T, T, T, u8, u8>("bfi" + type, [](T field, T base, int first, int length) {
    const u64 mask = u64((((unsigned __int128)1 << length) - 1) << first);
    return (base & ~mask) | (u64(field) << first & mask);
  });
}

template <class T>
void define_reals(const std::string& type) {
  define_arithmetic<T>(type);
  define<T, T, T>("mul" + type, [](T a, T b) { return a * b; });
  define<T, T, T>("div" + type, [](T a, T b) { return a / b; });
  define<T, T, T, T>("fma" + type, [](T a, T b, T c) { return std::fma(a, b, c); });
  define<T, T, T>("min" + type, [](T a, T b) { return std::fmin(a, b); });
  define<T, T, T>("max" + type, [](T a, T b) { return std::fmax(a, b); });
  define<T, T, T>("copysign" + type, [](T sign, T size) { return std::copysign(size, sign); });
  define<T, T>("abs" + type, [](T a) { return std::fabs(a); });
  define<T, T>("rcp" + type, [](T a) { return 1 / a; });
  define<T, T>("sqrt" + type, [](T a) { return std::sqrt(a); });
  define<T, T>("rsqrt" + type, [](T a) { return 1 / std::sqrt(a); });
  define<T, T>("ex2" + type, [](T a) { return std::exp2(a); });
  define<T, T>("lg2" + type, [](T a) { return std::log2(a); });
  define<T, T>("cvt.whole" + type + type, [](T a) { return std::nearbyint(a); });
  define<T, T>("cvt.sat" + type + type, [](T a) { return std::fmin(std::fmax(a, T(0)), T(1)); });
  define<T, float>("cvt" + type + ".f32", [](float a) { return a; });
  define<T, double>("cvt" + type + ".f64", [](double a) { return a; });
  define<bool, T, T>("setp.equ" + type, [](T a, T b) { return !(a < b || a > b); });
  define<bool, T, T>("setp.neu" + type, [](T a, T b) { return a != b; });
  define<bool, T, T>("setp.ltu" + type, [](T a, T b) { return !(a >= b); });
  define<bool, T, T>("setp.leu" + type, [](T a, T b) { return !(a > b); });
  define<bool, T, T>("setp.gtu" + type, [](T a, T b) { return !(a <= b); });
  define<bool, T, T>("setp.geu" + type, [](T a, T b) { return !(a < b); });
  define<bool, T, T>("setp.nan" + type, [](T a, T b) { return std::isunordered(a, b); });
  define<bool, T, T>("setp.num" + type, [](T a, T b) { return !std::isunordered(a, b); });
  define<bool, T>("testp.finite" + type, [](T a) { return std::isfinite(a); });
  define_atomic<T>("add" + type, [](T a, T b) { return a + b; });
}

// Every lane that the instruction names must be there, unless it has ended.
inline void expect_members(Warp& warp, int input, u32 lanes) {
  if (u32(warp[input][__builtin_ctz(lanes)]) & warp.alive & ~lanes) throw Fault{"a warp's lanes are apart at a .sync"};
}

template <class Source>
void define_shuffle(const std::string& mode, Source source) {
  static const Source kept = source;
  operations["shfl.sync." + mode + ".u32"] = [](Warp& warp, Instruction& in, u32 lanes) {
    constexpr u32 UNDEFINED = 0xBADBAD00;
    expect_members(warp, in.inputs[3], lanes);
    u64 before[WARP];
    memcpy(before, warp[in.inputs[0]], sizeof before);
    EACH_LANE(lane, lanes) {
      const int bounds = int(warp[in.inputs[2]][lane]);
      const int segment = bounds >> 8 & (WARP - 1);
      const int limit = (lane & segment) | (bounds & (WARP - 1) & ~segment);
      const auto [wanted, is_valid] = kept(int(lane), int(warp[in.inputs[1]][lane]) & (WARP - 1), segment, limit);
      const int from = is_valid ? wanted : lane;
      warp[in.results[0]][lane] = lanes >> from & 1 ? before[from] : UNDEFINED;
      warp[in.results[1]][lane] = is_valid;
    }
  };
}

template <class Verdict>
void define_vote(const std::string& name, Verdict verdict) {
  static const Verdict kept = verdict;
  operations["vote.sync." + name] = [](Warp& warp, Instruction& in, u32 lanes) {
    expect_members(warp, in.inputs[1], lanes);
    u32 ayes = 0;
    EACH_LANE(lane, lanes) ayes |= u32(warp[in.inputs[0]][lane] & 1) << lane;
    EACH_LANE(lane, lanes) warp[in.results[0]][lane] = kept(ayes, lanes);
  };
}

inline void define_warp_operations() {
  const auto up_to = [](int lane, int limit) { return std::pair(lane, lane <= limit); };
  define_shuffle("up", [](int lane, int by, int, int limit) { return std::pair(lane - by, lane - by >= limit); });
  define_shuffle("down", [=](int lane, int by, int, int limit) { return up_to(lane + by, limit); });
  define_shuffle("bfly", [=](int lane, int by, int, int limit) { return up_to(lane ^ by, limit); });
  define_shuffle("idx",
                 [=](int lane, int at, int mask, int limit) { return up_to((lane & mask) | (at & ~mask), limit); });
  define_vote("ballot.u32", [](u32 ayes, u32) { return ayes; });
  define_vote("any.pred", [](u32 ayes, u32) { return ayes != 0; });
  define_vote("all.pred", [](u32 ayes, u32 lanes) { return ayes == lanes; });
  operations["bar.warp.sync"] = [](Warp& warp, Instruction& in, u32 lanes) {
    expect_members(warp, in.inputs[0], lanes);
  };
  operations["activemask.u32"] = [](Warp& warp, Instruction& in, u32 lanes) {
    EACH_LANE(lane, lanes) warp[in.results[0]][lane] = lanes;
  };
}

// Between a register and its equal parts, the lowest first.
template <class T>
void define_packing(const std::string& type) {
  operations["pack" + type] = [](Warp& warp, Instruction& in, u32 lanes) {
    const int width = BITS<T> / in.count;
    EACH_LANE(lane, lanes) {
      u64 whole = 0;
      for (int k = 0; k < in.count; ++k)
        whole |= (warp[in.inputs[k]][lane] & ((1ull << width) - 1)) << k * width;
      warp[in.results[0]][lane] = whole;
    }
  };
  operations["unpack" + type] = [](Warp& warp, Instruction& in, u32 lanes) {
    const int width = BITS<T> / in.count;
    EACH_LANE(lane, lanes) {
      const u64 whole = warp[in.inputs[0]][lane];
      for (int k = 0; k < in.count; ++k)
        warp[in.results[k]][lane] = whole >> k * width & ((1ull << width) - 1);
    }
  };
}

// The last input is the carry that comes in, and the second result the one that goes out.
template <class T, class Function>
void define_carrying(const std::string& name, Function function) {
  static const Function kept = function;
  operations[name] = [](Warp& warp, Instruction& in, u32 lanes) {
    EACH_LANE(lane, lanes) {
      const auto input = [&](int k) { return (unsigned __int128)T(warp[in.inputs[k]][lane]); };
      const unsigned __int128 whole = kept(input(0), input(1), input(2), input(3));
      warp[in.results[0]][lane] = T(whole);
      warp[in.results[1]][lane] = whole >> BITS<T> != 0;
    }
  };
}

template <class T>
void define_carries(const std::string& type) {
  define_carrying<T>("add.cc" + type, [](auto a, auto b, auto carry, auto) { return a + b + carry; });
  define_carrying<T>("sub.cc" + type, [](auto a, auto b, auto borrow, auto) { return a - b - borrow; });
  define_carrying<T>("mad.lo.cc" + type, [](auto a, auto b, auto c, auto carry) { return T(a * b) + c + carry; });
  define_carrying<T>("mad.hi.cc" + type,
                     [](auto a, auto b, auto c, auto carry) { return (a * b >> BITS<T>)+c + carry; });
}

inline void define_operations() {
  define_carries<u32>(".u32");
  define_carries<u64>(".u64");
  define_memory<u8>(".u8");
  define_memory<s8>(".s8");
  define_conversions<u8, double>(".u8", ".f64");
  define<u8, u8>("mov.u8", [](u8 a) { return a; });
  define<s8, s8>("mov.s8", [](s8 a) { return a; });
  define_integers<u16, u32>(".u16");
  define_integers<s16, s32>(".s16");
  define_integers<u32, u64>(".u32");
  define_integers<s32, s64>(".s32");
  define_integers<u64, unsigned __int128>(".u64");
  define_integers<s64, __int128>(".s64");
  define_bits<bool>(".pred");
  define_bits<u16>(".u16");
  define_bits<u32>(".u32");
  define_bits<u64>(".u64");
  define_reals<float>(".f32");
  define_reals<double>(".f64");
  define_packing<u32>(".u32");
  define_packing<u64>(".u64");
  define_warp_operations();
  define<u64, u64, u64, bool>("selp", [](u64 a, u64 b, bool first) { return first ? a : b; });
  define<u32, u32, u32, u32>("shf.l.wrap.u32",
                             [](u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) << n % 32 >> 32; });
  define<u32, u32, u32, u32>("shf.r.wrap.u32",
                             [](u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) >> n % 32; });
  define<u32, u32, u32, u32>("prmt.u32", [](u32 low, u32 high, u32 choices) {
    u32 bytes = 0;
    for (int k = 0; k < 4; ++k, choices >>= 4) {
      const s8 byte = s8((u64(high) << 32 | low) >> 8 * (choices & 7));
      bytes |= u32(u8(choices & 8 ? byte >> 7 : byte)) << 8 * k;
    }
    return bytes;
  });
  operations["trap"] = [](Warp&, Instruction&, u32) { throw Fault{"device-side assertion"}; };
}
