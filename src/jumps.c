/* R answers an interrupt, a time limit or a failed allocation with a long jump, which must not cross a Rust frame. So
 * the adapter calls every function of R that may jump through `ipmrs_hold_jump()`. The jump is held here while Rust
 * unwinds, and R lets it go on once the adapter has returned. The other side is rust/src/jumps.rs. */

#include <setjmp.h>
#include <stdbool.h>
#include <Rinternals.h>
#include <R_ext/Rdynload.h>
#include <R_ext/Utils.h>

/* On macOS the plain forms save the signal mask, which costs a system call. */
#ifdef __APPLE__
#define SET_JUMP _setjmp
#define LONG_JUMP _longjmp
#else
#define SET_JUMP setjmp
#define LONG_JUMP longjmp
#endif

SEXP ipmrs_lazy_numbers(SEXP factors);
void ipmrs_drop_session(SEXP pointer);

/* As `Function` and `Call` in jumps.rs. */
enum function {
  CHECK_INTERRUPT, NEW_VECTOR, NEW_TEXT, NEW_SYMBOL, NEW_CELL, NEW_CALL, NEW_LAZY_NUMBERS, NEW_SESSION,
  GET_ATTRIBUTE, SET_ATTRIBUTE, CONTENTS, ELEMENT, TO_UTF8, PRESERVE, IS_IDENTICAL, NAMESPACE_SPEC
};

struct call {
  enum function function;
  SEXP first, second;
  const char *text;
  R_xlen_t number;
  SEXPTYPE kind;
  const void *result;
};

/* Where the held jump was going. */
static SEXP held_jump;

/* What the adapter gives to R while a jump is held. It is made beforehand, since memory may have run out. */
static SEXP jump_notice;

static const void *contents(SEXP vector) {
  switch (TYPEOF(vector)) {
  case REALSXP: return REAL(vector);
  case STRSXP: return STRING_PTR_RO(vector);
  default: return INTEGER(vector);
  }
}

static SEXP new_session(void) {
  SEXP pointer = PROTECT(R_MakeExternalPtr(NULL, jump_notice, R_NilValue));
  R_RegisterCFinalizer(pointer, ipmrs_drop_session);
  UNPROTECT(1);
  return pointer;
}

/* A session that was saved and read, or any other object, lacks this very tag. */
bool ipmrs_is_session(SEXP object) {
  return TYPEOF(object) == EXTPTRSXP && R_ExternalPtrTag(object) == jump_notice;
}

static const void *result_of(const struct call *call) {
  SEXP first = call->first, second = call->second;
  switch (call->function) {
  case CHECK_INTERRUPT: R_CheckUserInterrupt(); break;
  case NEW_VECTOR: return allocVector(call->kind, call->number);
  case NEW_TEXT: return mkCharLenCE(call->text, (int) call->number, CE_UTF8);
  case NEW_SYMBOL: return install(call->text);
  case NEW_CELL: return cons(first, R_NilValue);
  case NEW_CALL: return lcons(first, R_NilValue);
  case NEW_LAZY_NUMBERS: return ipmrs_lazy_numbers(first);
  case NEW_SESSION: return new_session();
  case GET_ATTRIBUTE: return getAttrib(first, install(call->text));
  case SET_ATTRIBUTE: return setAttrib(first, install(call->text), second);
  case CONTENTS: return contents(first);
  case ELEMENT: return VECTOR_ELT(first, call->number);
  case TO_UTF8: return translateCharUTF8(first);
  case PRESERVE: R_PreserveObject(first); break;
  case IS_IDENTICAL: return R_compute_identical(first, second, (int) call->number) ? first : NULL;
  case NAMESPACE_SPEC: return R_NamespaceEnvSpec(first);
  }
  return NULL;
}

/* The result does not go through `held_jump`, which would keep it alive. */
static SEXP make_call(void *data) {
  struct call *call = data;
  call->result = result_of(call);
  return R_NilValue;
}

static void come_back(void *back, Rboolean is_jumping) {
  if (is_jumping) {
    LONG_JUMP(*(jmp_buf *) back, 1);
  }
}

/* If this is true, the caller must stop, and `ipmrs_continue_jump()` must follow. */
bool ipmrs_hold_jump(struct call *call) {
  jmp_buf back;
  if (SET_JUMP(back)) {
    return true;
  }
  R_UnwindProtect(make_call, call, come_back, &back, held_jump);
  return false;
}

SEXP ipmrs_jump_notice(void) {
  return jump_notice;
}

SEXP ipmrs_continue_jump(SEXP unused) {
  R_ContinueUnwind(held_jump);
  return R_NilValue;
}

static SEXP list_of_one(const char *name, SEXP value) {
  const char *names[] = {name, ""};
  PROTECT(value);
  SEXP list = mkNamed(VECSXP, names);
  SET_VECTOR_ELT(list, 0, value);
  UNPROTECT(1);
  return list;
}

/* extendr fills the table of `.Call()`, so this goes in that of `.External()`. */
void ipmrs_register_jumps(DllInfo *dll) {
  static const R_ExternalMethodDef routines[] = {
    {"ipmrs_continue_jump", (DL_FUNC) &ipmrs_continue_jump, 0},
    {NULL, NULL, 0}
  };
  R_registerRoutines(dll, NULL, NULL, NULL, routines);
  R_PreserveObject(held_jump = R_MakeUnwindCont());
  R_PreserveObject(jump_notice = list_of_one("problem", list_of_one("class", mkString("interrupt"))));
  MARK_NOT_MUTABLE(jump_notice);
}
