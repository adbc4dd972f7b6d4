/* Includes the file named by TEMPLATE once for float and once for double. */
#define REAL float
#define T(name) name##_f
#define SQRT sqrtf
#define ABS fabsf
#define LOG logf
#define TINY 1e-30f
#define BITS uint32_t
#define CUBE_ROOT_BIAS 0x2A514067u /* bits / 3 + this is a cube root, to within 4% */
#include TEMPLATE
#undef REAL
#undef T
#undef SQRT
#undef ABS
#undef LOG
#undef TINY
#undef BITS
#undef CUBE_ROOT_BIAS

#define REAL double
#define T(name) name##_d
#define SQRT sqrt
#define ABS fabs
#define LOG log
#define TINY 1e-300
#define BITS uint64_t
#define CUBE_ROOT_BIAS 0x2A9F789300000000u
#include TEMPLATE
#undef REAL
#undef T
#undef SQRT
#undef ABS
#undef LOG
#undef TINY
#undef BITS
#undef CUBE_ROOT_BIAS
#undef TEMPLATE

#define TYPED(name, type) ((type) == 'f' ? name##_f : name##_d)
