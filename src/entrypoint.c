#include <R_ext/Rdynload.h>

void R_init_ipmrs_extendr(DllInfo *dll);
void register_extendr_panic_hook(void);
void ipmrs_register_jumps(DllInfo *dll);
void ipmrs_register_lazy_numbers(DllInfo *dll);

void R_init_ipmrs(DllInfo *dll) {
  /* A panic comes back to R as an error, so Rust need not print it too. */
  register_extendr_panic_hook();
  ipmrs_register_jumps(dll);
  R_init_ipmrs_extendr(dll);
  ipmrs_register_lazy_numbers(dll);
}
