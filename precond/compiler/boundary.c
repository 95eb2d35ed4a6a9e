/* The extension module through which Python calls a kernel: it checks the arguments, and releases the GIL.
 *
 * It declares the little that it uses of Python's stable ABI and of NumPy's, so it needs the headers of neither.
 * When it loads, it checks those declarations against a real array.
 */
#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define IMPORTED __declspec(dllimport) extern
#define EXPORTED __declspec(dllexport)
#else
#include <sched.h>
#include <time.h>
#define IMPORTED extern
#define EXPORTED __attribute__((visibility("default")))
#endif
#define HIDDEN __attribute__((visibility("hidden")))

int strcmp(const char *, const char *);

/* Python and NumPy */

typedef struct Object { intptr_t references; struct Object *type; } Object;
typedef struct { const char *name; void *function; int flags; const char *doc; } Method;
typedef struct {
    Object head; void *init; intptr_t index; Object *copy;
    const char *name, *doc; intptr_t size; Method *methods; void *slots, *traverse, *clear, *free;
} Module;
typedef struct { Object head; char *data; int rank; intptr_t *shape, *strides; Object *base, *dtype; int flags; } Array;

enum { STABLE_ABI = 3, NO_ARGUMENTS = 0x4, FAST_CALL = 0x80, EQUAL = 2, C_CONTIGUOUS = 0x1, WRITEABLE = 0x400 };

IMPORTED Object _Py_NoneStruct;
IMPORTED Object _Py_NotImplementedStruct;
IMPORTED Object _Py_EllipsisObject;
IMPORTED Object PyTuple_Type;
IMPORTED Object PyLong_Type;
IMPORTED Object PyFloat_Type;
IMPORTED Object *PyExc_ImportError;
IMPORTED Object *Py_NewRef(Object *);
IMPORTED void Py_DecRef(Object *);
IMPORTED Object *PyModule_Create2(Module *, int);
IMPORTED Object *PyImport_ImportModule(const char *);
IMPORTED Object *PyObject_GetAttrString(Object *, const char *);
IMPORTED Object *PyObject_CallMethod(Object *, const char *, const char *, ...);
IMPORTED int PyObject_RichCompareBool(Object *, Object *, int);
IMPORTED int PyObject_IsTrue(Object *);
IMPORTED int PyType_IsSubtype(Object *, Object *);
IMPORTED Object *PyErr_Occurred(void);
IMPORTED void PyErr_Clear(void);
IMPORTED void PyErr_SetString(Object *, const char *);
IMPORTED void *PyEval_SaveThread(void);
IMPORTED void PyEval_RestoreThread(void *);
IMPORTED Object *PyErr_NoMemory(void);
IMPORTED void *PyMem_Malloc(size_t);
IMPORTED void PyMem_Free(void *);
IMPORTED Object *PyTuple_New(intptr_t);
IMPORTED intptr_t PyTuple_Size(Object *);
IMPORTED Object *PyTuple_GetItem(Object *, intptr_t);
IMPORTED int PyTuple_SetItem(Object *, intptr_t, Object *);
IMPORTED const char *PyBytes_AsString(Object *);
IMPORTED Object *PyUnicode_FromString(const char *);
IMPORTED long long PyLong_AsLongLong(Object *);
IMPORTED Object *PyLong_FromLongLong(long long);
IMPORTED double PyFloat_AsDouble(Object *);
IMPORTED Object *PyFloat_FromDouble(double);
IMPORTED Object *PyBool_FromLong(long);

static Object *ndarray, *numpy_integer, *numpy_floating, *numpy_bool;

static int is_a(Object *value, Object *type) { return value->type == type || PyType_IsSubtype(value->type, type); }

/* What kernels ask of the system */

#ifdef _WIN32
__declspec(dllimport) int QueryPerformanceCounter(int64_t *), QueryPerformanceFrequency(int64_t *), SwitchToThread(void);

int precond_attach(void *library, unsigned reason, void *reserved) { return 1; }
int64_t precond_give_way(void) { return SwitchToThread(); }
int64_t precond_nanoseconds(void) {
    int64_t ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return ticks / rate * 1000000000 + ticks % rate * 1000000000 / rate;
}
int64_t precond_pause(void);
#else
HIDDEN int64_t precond_give_way(void) { return sched_yield(); }
HIDDEN int64_t precond_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}
HIDDEN int64_t precond_pause(void);
#endif

/* The processor. The variants are those of targets.py, in its order. */

#ifdef __x86_64__
#include <cpuid.h>

int64_t precond_pause(void) { __asm__ volatile("pause"); return 0; }

static int has(unsigned found, unsigned wanted) { return (found & wanted) == wanted; }

/* The levels v3 and v4 of the x86-64 psABI. The system must also save their registers, which XCR0 tells. */
static const char *runnable(void) {
    unsigned a, b, c, d, basic = 0, extended = 0, structured = 0, saved;
    if (__get_cpuid(1, &a, &b, &c, &d)) basic = c;
    if (__get_cpuid(0x80000001, &a, &b, &c, &d)) extended = c;
    if (__get_cpuid_count(7, 0, &a, &b, &c, &d)) structured = b;
    unsigned v2 = bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_CMPXCHG16B;
    if (!has(basic, v2 | bit_AVX | bit_FMA | bit_F16C | bit_MOVBE | bit_OSXSAVE)) return "baseline";
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!has(saved, 0x06) || !has(extended, bit_LAHF_LM | bit_LZCNT) || !has(structured, bit_AVX2 | bit_BMI | bit_BMI2))
        return "baseline";
    if (!has(saved, 0xe6) || !has(structured, bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512DQ | bit_AVX512VL))
        return "baseline avx2";
    return "baseline avx2 avx512";
}
#else
/* On ARM cores without hardware threads, `yield` does nothing. `isb` waits about as long as x86's `pause`. */
int64_t precond_pause(void) { __asm__ volatile("isb"); return 0; }

static const char *runnable(void) { return "neon"; }
#endif

/* The kernels. frontend.py describes the words, and checks that they fit. */

enum { MOST_WORDS = 256, MOST_VARIANTS = 3 };
typedef union { int64_t integer; double real; void *address; } Word;
typedef int Entry(Word *);
typedef struct { const char *name; Entry *variants[MOST_VARIANTS]; } Kernel;

#include "kernels.h"

/* A place in a signature's codes (see `encode` in kernels/signatures.py), in its dtypes, and in the words. */
typedef struct { const char *code; Object *dtypes; intptr_t arrays; Word *word; } Cursor;

static int take_array(Cursor *at, Object *value, int flags) {
    Array *array = (Array *)value;
    Object *dtype = PyTuple_GetItem(at->dtypes, at->arrays++);
    int rank = *at->code++ - '0';
    if (!is_a(value, ndarray) || array->rank != rank || (array->flags & flags) != flags) return 0;
    if (PyObject_RichCompareBool(array->dtype, dtype, EQUAL) != 1) return 0;
    at->word++->address = array->data;
    for (int axis = 0; axis < rank; axis++) at->word++->integer = array->shape[axis];
    return 1;
}

/* Copy a value into the words, if it has the type at the cursor. */
static int take(Cursor *at, Object *value) {
    char code = *at->code++;
    if (code == 'r' || code == 'w') return take_array(at, value, C_CONTIGUOUS | (code == 'w' ? WRITEABLE : 0));
    if (code == '(') {
        if (!is_a(value, &PyTuple_Type)) return 0;
        for (intptr_t k = 0, size = PyTuple_Size(value); k < size; k++)
            if (*at->code == ')' || !take(at, PyTuple_GetItem(value, k))) return 0;
        return *at->code++ == ')';
    }
    Word *word = at->word++;
    int whole = is_a(value, &PyLong_Type) || is_a(value, numpy_integer);
    if (code == 'f' && (whole || is_a(value, &PyFloat_Type) || is_a(value, numpy_floating)))
        word->real = PyFloat_AsDouble(value);
    else if (code == 'b' && (whole || is_a(value, numpy_bool)))
        word->integer = PyObject_IsTrue(value);
    else if (whole)
        word->integer = PyLong_AsLongLong(value);
    else
        return 0;
    return !PyErr_Occurred() && (code < '0' || code > '9' || word->integer == code - '0');
}

/* The result: nothing, a number, or a tuple of numbers. */
static Object *give(const char *code, const Word *word) {
    if (*code == 'i') return PyLong_FromLongLong(word->integer);
    if (*code == 'f') return PyFloat_FromDouble(word->real);
    if (*code == 'b') return PyBool_FromLong(word->integer != 0);
    if (*code != '(') return Py_NewRef(&_Py_NoneStruct);
    intptr_t size = 0;
    while (code[size + 1] != ')') size++;
    Object *tuple = PyTuple_New(size);
    for (intptr_t k = 0; tuple && k < size; k++) {
        Object *item = give(code + 1 + k, word + k);
        if (!item) { Py_DecRef(tuple); return NULL; }
        PyTuple_SetItem(tuple, k, item);
    }
    return tuple;
}

/* A kernel with its arguments. */
typedef struct { Entry *run; const char *result; int raised; Word words[MOST_WORDS]; } Job;

/* Take the first entry (address, codes, dtypes) that the arguments fit, if there is one. */
static int prepare(Job *job, Object *entries, Object *arguments) {
    for (intptr_t k = 0, size = PyTuple_Size(entries); k < size; k++) {
        Object *entry = PyTuple_GetItem(entries, k);
        Cursor at = {PyBytes_AsString(PyTuple_GetItem(entry, 1)), PyTuple_GetItem(entry, 2), 0, job->words};
        if (take(&at, arguments)) {
            job->run = (Entry *)(intptr_t)PyLong_AsLongLong(PyTuple_GetItem(entry, 0));
            job->result = at.code;
            return 1;
        }
        PyErr_Clear();
    }
    return 0;
}

static void run_job(void *address) {
    Job *job = address;
    job->raised = job->run(job->words);
}

/* call(entries, arguments) returns the result, NotImplemented if no entry fits, and Ellipsis if the kernel raised. */
static Object *call(Object *module, Object *const *given, intptr_t count) {
    Job job;
    if (count != 2 || !prepare(&job, given[0], given[1])) return Py_NewRef(&_Py_NotImplementedStruct);
    void *thread = PyEval_SaveThread();
    run_job(&job);
    PyEval_RestoreThread(thread);
    return job.raised ? Py_NewRef(&_Py_EllipsisObject) : give(job.result, job.words);
}

/* Calls a function on that many threads, with arguments that lie a stride apart, and waits for all. */
typedef int Pool(int threads, void (*function)(void *), void *arguments, int stride);

/* side_by_side(entries, pool, calls) is `call` for a tuple of arguments on each of a pool's threads, without results. */
static Object *side_by_side(Object *module, Object *const *given, intptr_t count) {
    if (count != 3) return Py_NewRef(&_Py_NotImplementedStruct);
    Pool *pool = (Pool *)(intptr_t)PyLong_AsLongLong(given[1]);
    intptr_t size = PyTuple_Size(given[2]);
    if (PyErr_Occurred()) return NULL;
    Job *jobs = PyMem_Malloc(size * sizeof *jobs);
    if (!jobs) return PyErr_NoMemory();
    Object *outcome = &_Py_NoneStruct;
    for (intptr_t k = 0; k < size; k++)
        if (!prepare(jobs + k, given[0], PyTuple_GetItem(given[2], k))) outcome = &_Py_NotImplementedStruct;
    if (outcome == &_Py_NoneStruct) {
        void *thread = PyEval_SaveThread();
        pool((int)size, run_job, jobs, sizeof *jobs);
        PyEval_RestoreThread(thread);
        for (intptr_t k = 0; k < size; k++)
            if (jobs[k].raised) outcome = &_Py_EllipsisObject;
    }
    PyMem_Free(jobs);
    return Py_NewRef(outcome);
}

/* address(name, variant) is that of a signature's entry point, or 0. A library that checks bounds has one variant. */
static Object *address(Object *module, Object *const *given, intptr_t count) {
    const char *name = count == 2 ? PyBytes_AsString(given[0]) : "";
    size_t variant = name && count == 2 ? (size_t)PyLong_AsLongLong(given[1]) : 0;
    if (PyErr_Occurred()) return NULL;
    for (const Kernel *kernel = kernels; kernel < kernels + sizeof kernels / sizeof *kernels; kernel++)
        if (variant < MOST_VARIANTS && strcmp(kernel->name, name) == 0)
            return PyLong_FromLongLong((intptr_t)kernel->variants[kernel->variants[variant] ? variant : 0]);
    return PyLong_FromLongLong(0);
}

static Object *variants(Object *module, Object *nothing) { return PyUnicode_FromString(runnable()); }

static Method methods[] = {
    {"call", call, FAST_CALL}, {"side_by_side", side_by_side, FAST_CALL}, {"address", address, FAST_CALL},
    {"variants", variants, NO_ARGUMENTS}, {NULL},
};
static Module module = {.head = {1}, .name = "_native", .size = -1, .methods = methods};

/* Whether `Object` and `Array` describe this Python's objects and this NumPy's arrays. Sets an exception if not. */
static int check_layout(Object *numpy) {
    Array *eye = (Array *)PyObject_CallMethod(numpy, "eye", "ii", 2, 3);
    Object *dtype = eye ? PyObject_GetAttrString(&eye->head, "dtype") : NULL;
    int flags = C_CONTIGUOUS | WRITEABLE;
    /* The pointers are followed only once the fields on both sides of them have been found in their places. */
    int agrees = dtype && eye->head.type == ndarray && eye->rank == 2 && eye->dtype == dtype
        && (eye->flags & flags) == flags && eye->shape[0] == 2 && eye->shape[1] == 3 && ((double *)eye->data)[4] == 1;
    if (dtype && !agrees)
        PyErr_SetString(PyExc_ImportError, "the arrays of this Python and NumPy have a layout that precond does not know");
    Py_DecRef(dtype);
    Py_DecRef((Object *)eye);
    return agrees;
}

EXPORTED Object *PyInit__native(void) {
    Object *numpy = PyImport_ImportModule("numpy");
    int found = numpy && (ndarray = PyObject_GetAttrString(numpy, "ndarray"))
        && (numpy_integer = PyObject_GetAttrString(numpy, "integer"))
        && (numpy_floating = PyObject_GetAttrString(numpy, "floating"))
        && (numpy_bool = PyObject_GetAttrString(numpy, "bool_")) && check_layout(numpy);
    Py_DecRef(numpy);
    return found ? PyModule_Create2(&module, STABLE_ABI) : NULL;
}
