// What CuPy's compiled modules call in place of the CUDA runtime. A gate passes the call on to Python, hands back an
// exception as Cython expects it, and does nothing once Python is shutting down. So a process keeps its exit status.

#include <cstddef>
#include <cstdint>
#include <utility>

extern "C" void Py_IncRef(void* object);
extern "C" void* PyObject_Type(void* object);
extern "C" void PyErr_SetObject(void* type, void* value);

using Word = uint64_t;
using Target = Word (*)(const Word* arguments);

struct Gate {
  Target target;
  void* none;  // for a function that returns an object
  Word on_error;
};

constexpr size_t MOST_GATES = 64;
static Gate gates[MOST_GATES];
static size_t gates_used = 0;
static void* raised = nullptr;
static bool are_closed = false;

// Every argument is an integer or a pointer, and the calling convention lets a function read more than it was given.
template <size_t k>
Word pass(Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h, Word i, Word j, Word l, Word m) {
  if (are_closed) {
    Py_IncRef(gates[k].none);
    return Word(gates[k].none);
  }
  const Word arguments[] = {a, b, c, d, e, f, g, h, i, j, l, m};
  const Word result = gates[k].target(arguments);
  if (raised == nullptr) return result;
  PyErr_SetObject(PyObject_Type(raised), raised);
  raised = nullptr;
  return gates[k].on_error;
}

template <size_t... k>
void* entrance(size_t number, std::index_sequence<k...>) {
  void* const entrances[] = {(void*)pass<k>...};
  return entrances[number];
}

extern "C" {

void* open_gate(Target target, void* none, Word on_error) {
  if (gates_used == MOST_GATES) return nullptr;
  gates[gates_used] = {target, none, on_error};
  return entrance(gates_used++, std::make_index_sequence<MOST_GATES>());
}

void raise_at_gate(void* exception) {
  Py_IncRef(exception);
  raised = exception;
}

void close_gates() { are_closed = true; }
}
