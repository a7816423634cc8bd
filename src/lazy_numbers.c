/* A numeric vector that holds a kernel's factors, and computes its entries when they are first read.
 * Saving it saves the factors. It is in C because R's allocator may jump out of these functions.
 * The first datum is the factors, in the format of rust/src/stored.rs, and the second the entries. */

#include <stdbool.h>
#include <Rinternals.h>
#include <R_ext/Altrep.h>

enum filling { FILLED, DAMAGED, JUMPED };

enum filling ipmrs_fill_entries(SEXP factors, double *entries, size_t length);
SEXP ipmrs_continue_jump(SEXP unused);

enum { ROWS = 1, COLS = 2 };

static R_altrep_class_t lazy_class;

SEXP ipmrs_lazy_numbers(SEXP factors) {
  PROTECT(factors);
  SEXP numbers = R_new_altrep(lazy_class, factors, R_NilValue);
  /* An assignment must copy, or the entries would no longer be those of the factors. */
  MARK_NOT_MUTABLE(numbers);
  UNPROTECT(1);
  return numbers;
}

SEXP ipmrs_factors_of(SEXP object) {
  return ALTREP(object) && R_altrep_inherits(object, lazy_class) ? R_altrep_data1(object) : R_NilValue;
}

static R_xlen_t lazy_length(SEXP numbers) {
  SEXP factors = R_altrep_data1(numbers);
  return (R_xlen_t) INTEGER(VECTOR_ELT(factors, ROWS))[0] * INTEGER(VECTOR_ELT(factors, COLS))[0];
}

static SEXP compute_entries(SEXP numbers) {
  SEXP entries = PROTECT(allocVector(REALSXP, lazy_length(numbers)));
  enum filling outcome = ipmrs_fill_entries(R_altrep_data1(numbers), REAL(entries), (size_t) XLENGTH(entries));
  if (outcome == JUMPED) {
    ipmrs_continue_jump(R_NilValue);
  }
  if (outcome == DAMAGED) {
    error("This sub-kernel is damaged, or was saved by a newer version of ipmrs.");
  }
  UNPROTECT(1);
  return entries;
}

static void *lazy_pointer(SEXP numbers, Rboolean writeable) {
  if (R_altrep_data2(numbers) == R_NilValue) {
    R_set_altrep_data2(numbers, compute_entries(numbers));
  }
  return REAL(R_altrep_data2(numbers));
}

static const void *lazy_pointer_or_null(SEXP numbers) {
  return R_altrep_data2(numbers) == R_NilValue ? NULL : REAL(R_altrep_data2(numbers));
}

static SEXP lazy_state(SEXP numbers) {
  return R_altrep_data1(numbers);
}

static bool is_count(SEXP value) {
  return TYPEOF(value) == INTSXP && XLENGTH(value) == 1 && INTEGER(value)[0] > 0;
}

static SEXP lazy_unserialize(SEXP class_info, SEXP factors) {
  if (TYPEOF(factors) != VECSXP || XLENGTH(factors) <= COLS ||
      !is_count(VECTOR_ELT(factors, ROWS)) || !is_count(VECTOR_ELT(factors, COLS))) {
    error("A saved sub-kernel is damaged.");
  }
  return ipmrs_lazy_numbers(factors);
}

void ipmrs_register_lazy_numbers(DllInfo *dll) {
  lazy_class = R_make_altreal_class("lazy_numbers", "ipmrs", dll);
  R_set_altrep_Length_method(lazy_class, lazy_length);
  R_set_altvec_Dataptr_method(lazy_class, lazy_pointer);
  R_set_altvec_Dataptr_or_null_method(lazy_class, lazy_pointer_or_null);
  R_set_altrep_Serialized_state_method(lazy_class, lazy_state);
  R_set_altrep_Unserialize_method(lazy_class, lazy_unserialize);
}
