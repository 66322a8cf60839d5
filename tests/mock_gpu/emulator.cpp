// Runs assembled PTX a warp at a time. Lanes that part at a branch meet again at its nearest post-dominator.

#include <cfenv>
#include <cstdlib>

#include "machine.h"
#include "operations.h"

// The registers that come first, as SPECIAL in assembler.py.
enum Special { THREAD, THREADS, BLOCK, BLOCKS, LANE, LOWER_LANES };

// As Launch in emulator.py.
struct Launch {
  Instruction* code;
  const u64* constants;  // the first value of every register
  const char* parameters;
  s64 instructions, registers, parameter_bytes, shared_bytes, local_bytes, blocks, threads;
};

constexpr int TIME_SLICE = 5000;            // instructions, after which the block's next warp has its turn
constexpr char UNINITIALISED = char(0xFF);  // makes NaNs, and negative indices

static void branch(Warp& warp, const Instruction& in, u32 taking, s32 end) {
  Path& path = warp.paths.back();
  const Path fallen = {path.next, in.rejoin, path.lanes & ~taking};
  if (in.target == end) warp.alive &= ~taking;
  if (taking == 0) return;
  if (fallen.lanes == 0) {
    path.next = in.target;
    return;
  }
  path.next = in.rejoin;
  if (path.next == path.rejoin) warp.paths.pop_back();  // or a loop would deepen the stack at each turn
  warp.paths.push_back(fallen);
  warp.paths.push_back({in.target, in.rejoin, taking});
}

static void run_slice(Warp& warp, const Launch& launch) {
  constexpr int ROUNDINGS[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
  for (int issued = 0; issued < TIME_SLICE && !warp.paths.empty() && !warp.at_barrier; ++issued) {
    Path& path = warp.paths.back();
    if (path.next == path.rejoin || path.next == launch.instructions) {
      warp.paths.pop_back();
      continue;
    }
    Instruction& in = launch.code[path.next++];
    in.warps += 1;
    in.lanes += __builtin_popcount(path.lanes);
    u32 lanes = path.lanes;
    if (in.guard >= 0) {
      EACH_LANE(lane, path.lanes) lanes &= ~(u32(int(warp[in.guard][lane] & 1) != in.guard_value) << lane);
    }
    if (in.control == BRANCH) {
      branch(warp, in, lanes, launch.instructions);
    } else if (in.control == BARRIER) {
      warp.at_barrier = true;
    } else if (lanes != 0) {
      if (in.rounding != 0) fesetround(ROUNDINGS[in.rounding]);
      in.operation(warp, in, lanes);
      if (in.rounding != 0) fesetround(FE_TONEAREST);
    }
  }
}

static void start(Warp& warp, const Launch& launch, s64 block, s64 first_thread) {
  warp.alive = u32((1ull << std::min<s64>(WARP, launch.threads - first_thread)) - 1);
  warp.paths = {{0, s32(launch.instructions), warp.alive}};
  warp.at_barrier = false;
  warp.local.assign(WARP * launch.local_bytes, UNINITIALISED);
  for (int lane = 0; lane < WARP; ++lane) {
    warp[THREAD][lane] = first_thread + lane;
    warp[THREADS][lane] = launch.threads;
    warp[BLOCK][lane] = block;
    warp[BLOCKS][lane] = launch.blocks;
    warp[LANE][lane] = lane;
    warp[LOWER_LANES][lane] = (1u << lane) - 1;
  }
}

static void run_block(std::vector<Warp>& warps, const Launch& launch) {
  const auto can_go_on = [](const Warp& warp) { return !warp.paths.empty() && !warp.at_barrier; };
  while (std::any_of(warps.begin(), warps.end(), can_go_on)) {
    for (Warp& warp : warps)
      run_slice(warp, launch);
    if (std::none_of(warps.begin(), warps.end(), can_go_on)) {
      for (Warp& warp : warps)
        warp.at_barrier = false;
    }
  }
}

extern "C" {

// Returns what went wrong, or nothing.
const char* launch(const Launch* given) {
  static std::string fault;
  static std::vector<Warp> warps;
  const Launch& launch = *given;
  std::vector<char> shared;
  std::vector<char> parameters(launch.parameters, launch.parameters + launch.parameter_bytes);
  warps.resize((launch.threads + WARP - 1) / WARP);
  for (s64 k = 0; k < launch.instructions; ++k)
    launch.code[k].known_stop = 0;
  for (Warp& warp : warps) {
    warp.shared = &shared;
    warp.parameters = &parameters;
    warp.registers.resize(WARP * launch.registers);
    for (s64 k = 0; k < launch.registers; ++k)
      std::fill_n(warp[k], WARP, launch.constants[k]);
  }
  try {
    for (s64 block = 0; block < launch.blocks; ++block) {
      shared.assign(launch.shared_bytes, UNINITIALISED);
      for (size_t k = 0; k < warps.size(); ++k)
        start(warps[k], launch, block, WARP * k);
      run_block(warps, launch);
    }
  } catch (const Fault& caught) {
    fault = caught.what;
    return fault.c_str();
  }
  return nullptr;
}

Operation find_operation(const char* name) {
  if (operations.empty()) define_operations();
  return operations.count(name) ? operations[name] : nullptr;
}

// A negative device stands for all of them.
u64 allocate(u64 size, int device) {
  constexpr u64 ALIGNMENT = 256;
  void* memory = aligned_alloc(ALIGNMENT, (size / ALIGNMENT + 2) * ALIGNMENT);  // with a gap before the next
  memset(memory, UNINITIALISED, size);
  allocations[u64(memory)] = {size, device};
  return u64(memory);
}

bool release(u64 address) {
  if (allocations.erase(address) == 0) return false;
  free((void*)address);
  return true;
}

bool is_allocated(u64 address, u64 size) { return allocation_of(address, size) != allocations.end(); }

void set_device(int device) { current_device = device; }
}
