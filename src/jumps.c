/* R answers an interrupt or a time limit with a long jump, which must not cross a Rust frame. So the jump is held
 * here while the engine unwinds, and R lets it go on once the engine has returned. */

#include <setjmp.h>
#include <stdbool.h>
#include <Rinternals.h>
#include <R_ext/Rdynload.h>
#include <R_ext/Utils.h>

/* Where the held jump was going. */
static SEXP held_jump;

static SEXP look_for_interrupt(void *unused) {
  R_CheckUserInterrupt();
  return R_NilValue;
}

static void hold_jump(void *back, Rboolean is_jumping) {
  if (is_jumping) {
    longjmp(*(jmp_buf *) back, 1);
  }
}

/* If this is true, the caller must stop, and `ipmrs_continue_jump()` must follow. */
bool ipmrs_is_interrupted(void) {
  jmp_buf back;
  if (setjmp(back)) {
    return true;
  }
  R_UnwindProtect(look_for_interrupt, NULL, hold_jump, &back, held_jump);
  return false;
}

SEXP ipmrs_continue_jump(SEXP unused) {
  R_ContinueUnwind(held_jump);
  return R_NilValue;
}

/* extendr fills the table of `.Call()`, so this goes in that of `.External()`. */
void ipmrs_register_jumps(DllInfo *dll) {
  static const R_ExternalMethodDef routines[] = {
    {"ipmrs_continue_jump", (DL_FUNC) &ipmrs_continue_jump, 0},
    {NULL, NULL, 0}
  };
  R_registerRoutines(dll, NULL, NULL, NULL, routines);
  held_jump = R_MakeUnwindCont();
  R_PreserveObject(held_jump);
}
