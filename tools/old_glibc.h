/* `make wheel` includes this, so that a wheel that is built on a new glibc runs on old ones.
 * These are the only functions of the kernels with newer versions; auditwheel reports any other. */
__asm__(".symver log, log@GLIBC_2.2.5");
__asm__(".symver log2, log2@GLIBC_2.2.5");
__asm__(".symver exp2f, exp2f@GLIBC_2.2.5");
