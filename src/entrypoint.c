/* R looks for this symbol; calling into Rust from here keeps the linker from dropping it. */
void R_init_mlirt_extendr(void *dll);

void R_init_mlirt(void *dll) {
  R_init_mlirt_extendr(dll);
}
