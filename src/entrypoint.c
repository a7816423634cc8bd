#include <R_ext/Rdynload.h>

void R_init_ipmrs_extendr(DllInfo *dll);
void ipmrs_register_jumps(DllInfo *dll);
void ipmrs_register_lazy_numbers(DllInfo *dll);

void R_init_ipmrs(DllInfo *dll) {
  ipmrs_register_jumps(dll);
  R_init_ipmrs_extendr(dll);
  ipmrs_register_lazy_numbers(dll);
}
