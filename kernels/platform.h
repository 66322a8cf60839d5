// What differs between the CUDA device and the host, in a few primitives.
//
// Both compile without contraction: a fused multiply-add appears only where `madd` asks for one,
// so two triangles always agree about their common edge and every lane of a batch rounds alike.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#ifdef __CUDACC_RTC__
#define LT_OFFSET(type, member) __INTADDR__(&((type*)0)->member)
#else
#include <assert.h>
#include <math.h>
#define LT_OFFSET(type, member) __builtin_offsetof(type, member)
#endif

// LAGTRACK_DEBUG=1 turns the assertions on. One that fails prints its place and ends the process.
#if defined(LT_DEBUG) && LT_DEBUG
#define LT_ASSERT(condition) assert(condition)
#else
#define LT_ASSERT(condition) ((void)sizeof(condition))
#endif

#ifdef __CUDACC__

#define LT_INLINE __device__ __forceinline__
#define LT_RARE __device__ __forceinline__
#define LT_LAMBDA_INLINE
#define LT_UNROLL _Pragma("unroll")
#define LT_PRAGMA(text) _Pragma(#text)
#define LT_UNROLL_IF_SHORT(count) LT_PRAGMA(unroll(count <= 16 ? count : 1))  // or NVRTC takes half a minute
#define LT_KEEP_LOOP _Pragma("unroll 1")

constexpr int LANES = 1;

template <class T>
LT_INLINE T fetch(const T& read_only) {
  return __ldg(&read_only);
}
constexpr bool PREFETCHES = false;  // other warps hide a miss
LT_INLINE void prefetch(const void*) {}
LT_INLINE u64 fetch_add(u64* to, u64 value, bool) { return atomicAdd(to, value); }
LT_INLINE float madd(float a, float b, float c) { return __fmaf_rn(a, b, c); }
LT_INLINE double madd(double a, double b, double c) { return __fma_rn(a, b, c); }
LT_INLINE int lowest_bit(u32 bits) { return __ffs(bits) - 1; }
LT_INLINE int bits_of(float value) { return __float_as_int(value); }
LT_INLINE i64 bits_of(double value) { return __double_as_longlong(value); }
LT_INLINE float float_from(int bits) { return __int_as_float(bits); }
LT_INLINE double double_from(int low, int high) { return __hiloint2double(high, low); }

#else

#ifdef LT_QUICK_BUILD  // for tests, which spend more time in the compiler than in the kernels
#define LT_LAMBDA_INLINE
#else
#define LT_LAMBDA_INLINE __attribute__((always_inline))
#endif
#define LT_INLINE inline LT_LAMBDA_INLINE
#define LT_RARE inline __attribute__((noinline))
#define LT_UNROLL _Pragma("GCC unroll 16")
#define LT_UNROLL_IF_SHORT(count) LT_UNROLL
#define LT_KEEP_LOOP

constexpr int LANES = 64;  // one bit each in a word; their state fits the first-level cache

template <class T>
LT_INLINE T fetch(const T& read_only) {
  return read_only;
}

constexpr bool PREFETCHES = true;
LT_INLINE void prefetch(const void* address) { __builtin_prefetch(address); }

LT_INLINE u64 fetch_add(u64* to, u64 value, bool shared) {
  if (shared) return __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
  const u64 before = *to;
  *to = before + value;
  return before;
}

// clang++ 14 does not define the first of these.
#if defined(__FP_FAST_FMAF) || defined(__FMA__) || defined(__ARM_FEATURE_FMA)
LT_INLINE double madd(double a, double b, double c) { return __builtin_fma(a, b, c); }
LT_INLINE float madd(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
#else
LT_INLINE double madd(double a, double b, double c) { return a * b + c; }
LT_INLINE float madd(float a, float b, float c) { return a * b + c; }
#endif

template <class To, class From>
LT_INLINE To same_bits(From value) {
  To result;
  __builtin_memcpy(&result, &value, sizeof result);
  return result;
}
LT_INLINE int lowest_bit(u32 bits) { return __builtin_ctz(bits); }
LT_INLINE int bits_of(int value) { return value; }
LT_INLINE int bits_of(float value) { return same_bits<int>(value); }
LT_INLINE i64 bits_of(double value) { return same_bits<i64>(value); }
LT_INLINE float float_from(int bits) { return same_bits<float>(bits); }
LT_INLINE double double_from(int low, int high) { return same_bits<double>(u64(u32(high)) << 32 | u32(low)); }

#endif

// Stand-ins for infinity and zero that survive arithmetic: a product or a quotient of them is no NaN.
constexpr double NEVER = 1e300;
constexpr double TINY = 1e-300;
constexpr float HUGE_SINGLE = 1e30f;
constexpr float TINY_SINGLE = 1e-30f;

constexpr double PI = 3.141592653589793;
constexpr float LOG_2 = 0.69314718f;

constexpr int SINGLE_BIAS = 127;  // of the exponent, in IEEE 754
constexpr int SINGLE_MANTISSA_BITS = 23;
constexpr int DOUBLE_BIAS = 1023;
constexpr int DOUBLE_MANTISSA_BITS = 52;

LT_INLINE float power_of_two(int exponent) { return float_from((SINGLE_BIAS + exponent) << SINGLE_MANTISSA_BITS); }

// For a choice between a new value and the one in place. Of a plain ?: the host's compiler makes a masked store, which
// some processors take very long over.
template <class T>
LT_INLINE T blend(bool first, T a, T b) {
#ifdef __CUDACC__
  return first ? a : b;
#else
  typedef decltype(bits_of(a)) Bits;
  const Bits mask = -Bits(first);
  return same_bits<T>((bits_of(a) & mask) | (bits_of(b) & ~mask));
#endif
}

#ifndef LT_WEAK_DOUBLES
#if defined(__CUDA_ARCH__) && (__CUDA_ARCH__ % 100 != 0 || __CUDA_ARCH__ > 1000)
#define LT_WEAK_DOUBLES 1
#else
#define LT_WEAK_DOUBLES 0
#endif
#endif

template <class T>
LT_INLINE bool is_less(T a, T b) {
  return a < b;
}

#if LT_WEAK_DOUBLES

// On all but the data-centre cards, to convert or compare one double takes as long as 64 operations on integers.
// So these do it with integers, to the same bits. They are not for NaN, and `widen` not for infinity.
constexpr int DROPPED_BITS = DOUBLE_MANTISSA_BITS - SINGLE_MANTISSA_BITS;
constexpr i64 REBIAS = i64(DOUBLE_BIAS - SINGLE_BIAS) << DOUBLE_MANTISSA_BITS;
constexpr i64 MAGNITUDE = 0x7FFFFFFFFFFFFFFFll;
constexpr int SINGLE_MAGNITUDE = 0x7FFFFFFF;
constexpr int LEAST_NORMAL = 1 << SINGLE_MANTISSA_BITS;

LT_INLINE i64 rank_of(double value) { return bits_of(value) < 0 ? -(bits_of(value) & MAGNITUDE) : bits_of(value); }
LT_INLINE bool is_less(double a, double b) { return rank_of(a) < rank_of(b); }

LT_INLINE float narrow(double value) {
  constexpr i64 INFINITE = 0x7F800000;
  const i64 rebiased = (bits_of(value) & MAGNITUDE) - REBIAS;
  const i64 to_even = (1 << (DROPPED_BITS - 1)) - 1 + (rebiased >> DROPPED_BITS & 1);
  const i64 rounded = (rebiased + to_even) >> DROPPED_BITS;
  const int magnitude = int(rounded < LEAST_NORMAL ? 0 : rounded > INFINITE ? INFINITE : rounded);
  return float_from(magnitude | (int(bits_of(value) >> 32) & ~SINGLE_MAGNITUDE));
}

LT_INLINE double widen(float value) {
  const int magnitude = bits_of(value) & SINGLE_MAGNITUDE;
  const i64 wide = magnitude < LEAST_NORMAL ? 0 : (i64(magnitude) << DROPPED_BITS) + REBIAS;
  return double_from(int(wide), int(wide >> 32) | (bits_of(value) & ~SINGLE_MAGNITUDE));
}

#else

LT_INLINE float narrow(double value) {
#ifdef __CUDACC__
  float single;  // a cast would also flush a tiny result, with two more instructions; its first use does that anyway
  asm("cvt.rn.f32.f64 %0, %1;" : "=f"(single) : "d"(value));
  return single;
#else
  return float(value);
#endif
}

LT_INLINE double widen(float value) { return value; }

#endif

// Unlike fmin and fmax, these are one instruction.
template <class T>
LT_INLINE T lesser(T a, T b) {
  return is_less(a, b) ? a : b;
}

template <class T>
LT_INLINE T greater(T a, T b) {
  return is_less(b, a) ? a : b;
}
