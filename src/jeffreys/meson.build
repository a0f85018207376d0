py.install_sources(
  '__init__.pxd',
  '__init__.py',
  '__main__.py',
  '_backend.py',
  '_config.py',
  '_divergence.py',
  '_kernels.pyi',
  '_special.py',
  'cython_api.pxd',
  'cython_api.pyi',
  'numba_api.py',
  'py.typed',
  subdir: 'jeffreys',
)
foreach package : [
  '_centroid', '_cli', '_cluster', '_data', '_estimators', '_metrics', '_native',
  '_neighbors', '_plots', '_reference', '_search', '_sums', '_utils',
]
  install_subdir(
    package,
    install_dir: py.get_install_dir() / 'jeffreys',
    exclude_directories: '__pycache__',
  )
endforeach

if not get_option('kernels')
  subdir_done()
endif

cc = meson.get_compiler('c')
vectors = 'typedef int v __attribute__((vector_size(16))); v f(v x) { return __builtin_convertvector(x, v) + 1; }'
if cc.get_argument_syntax() == 'msvc' or not cc.compiles(vectors, name: 'vector extensions')
  warning('The kernels need GCC 9 or Clang, so only the much slower NumPy fallback is installed.')
  subdir_done()
endif

numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
# The Python of a cross build is emulated, so it would be slow.
cython = meson.is_cross_build() ? [find_program('cython', native: true)] : [py, '-m', 'cython']
cython += [
  '-3', '--depfile', '-I', meson.project_source_root() / 'src',
  '-X', 'boundscheck=False,wraparound=False,cdivision=True,auto_pickle=False,binding=False',
  '@INPUT@', '-o', '@OUTPUT@',
]

# No -ffast-math and no implicit fusing: the kernels rely on the rounding of each operation.
common = [
  '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=off',
  '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION', '-I' + numpy_include.stdout().strip(),
  '-I' + meson.project_source_root() / 'src',
]
wide = {
  'avx2': ['-DJEFFREYS_AVX2', '-mavx2', '-mfma', '-mf16c'],  # every CPU with AVX2 has F16C
  'avx512': [
    '-DJEFFREYS_AVX512', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma',
    '-mprefer-vector-width=512',
  ],
}
targets = {'baseline': []}
has_targets = []
if host_machine.cpu_family() == 'aarch64' and host_machine.endian() == 'little'
  targets += {'neon': ['-DJEFFREYS_NEON']}
  has_targets += '-DJEFFREYS_WITH_NEON'
elif host_machine.system() in ['windows', 'cygwin']
  # GCC aligns the stack there to 16 bytes only, so a wider vector that is spilled can crash.
  warning('AVX kernels cannot be built safely on Windows, so only the baseline ones are built.')
elif host_machine.cpu_family() == 'x86_64'
  foreach target : get_option('wide')
    targets += {target: wide[target]}
    has_targets += '-DJEFFREYS_WITH_' + target.to_upper()
  endforeach
endif

# Each source is cythonised once. One with several targets is compiled for each, as <name>_<target>.
# The largest come first, so that no core waits for them at the end.
# The fields: the package that it is installed in, its name for Cython, its source and its targets.
modules = [
  ['jeffreys._native', 'jeffreys._native.search.search', '_native/search/search.pyx', targets],
  ['jeffreys._native', 'jeffreys._native.sums.sums', '_native/sums/sums.pyx', targets],
  ['jeffreys._native', 'jeffreys._native.kernels', '_kernels.pyx', targets],
  ['jeffreys._native', 'jeffreys._native.cpu', '_native/simd/cpu.pyx', {'': has_targets}],
  ['jeffreys', 'jeffreys.cython_api', 'cython_api.pyx', {'': []}],
]
libm = cc.find_library('m', required: false)
foreach module : modules
  package = module[0]
  name = module[1].split('.')[-1]
  generated = custom_target(
    input: module[2],
    output: name + '.c',
    depfile: name + '.c.dep',
    command: cython + ['--module-name', module[1]],
  )
  foreach target, flags : module[3]
    built = target == '' ? name : f'@name@_@target@'
    py.extension_module(
      built,
      generated,
      c_args: common + flags + [f'-DPyInit_@name@=PyInit_@built@'],
      dependencies: libm,
      install: true,
      subdir: package.replace('.', '/'),
    )
  endforeach
endforeach
