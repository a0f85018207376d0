py.install_sources(
  '__init__.pxd',
  '__init__.py',
  '__main__.py',
  '_backend.py',
  '_config.py',
  '_divergence.py',
  '_kernels.pyi',
  '_storage.py',
  'cython_api.pxd',
  'cython_api.pyi',
  'numba_api.py',
  'py.typed',
  subdir: 'jeffreys',
)
foreach package : [
  '_assess', '_centroid', '_cli', '_data', '_estimators', '_kmeans', '_metrics', '_model',
  '_native', '_neighbors', '_plots', '_reference', '_search', '_sums', '_utils',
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
if not cc.compiles(vectors, name: 'vector extensions')
  warning('The kernels need GCC 9, Clang or clang-cl, so only the much slower NumPy fallback is installed.')
  subdir_done()
endif

numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
# The Python of a cross build is emulated, so it would be slow.
cython = meson.is_cross_build() ? [find_program('cython', native: true)] : [py, '-m', 'cython']
cython += [
  '-3', '--depfile', '-I', meson.project_source_root() / 'src',
  '-X', 'boundscheck=False,wraparound=False,cdivision=True,auto_pickle=False,binding=False',
  '-X', 'freethreading_compatible=True',
  '@INPUT@', '-o', '@OUTPUT@',
]

common = [
  '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION', '-I' + numpy_include.stdout().strip(),
  '-I' + meson.project_source_root() / 'src',
]
# No -ffast-math and no implicit fusing: the kernels rely on the rounding of each operation.
rounding = ['-fno-math-errno', '-fno-trapping-math', '-ffp-contract=off']
wide = {
  'avx2': ['-mavx2', '-mfma', '-mf16c'],
  'avx512': [
    '-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma', '-mprefer-vector-width=512',
  ],
}
if get_option('emulate_avx512')
  common += ['-DJEFFREYS_EMULATED', '-I' + meson.project_source_root() / 'tests/native']
  wide += {'avx512': wide['avx2'] + ['-Wno-psabi']}
endif

targets = {'baseline': []}
if host_machine.cpu_family() == 'aarch64' and host_machine.endian() == 'little'
  targets += {'neon': []}
elif host_machine.system() in ['windows', 'cygwin'] and cc.get_id() == 'gcc'
  # It aligns the stack there to 16 bytes only, so a wider vector that is spilled can crash.
  warning('GCC cannot build safe AVX kernels on Windows, so only the baseline ones are built.')
elif host_machine.cpu_family() == 'x86_64'
  foreach target : get_option('wide')
    targets += {target: wide[target]}
  endforeach
endif
common += '-DJEFFREYS_BUILT="@0@"'.format(','.join(targets.keys()))
# clang-cl ignores most of GCC's flags unless they have this prefix.
prefix = cc.get_argument_syntax() == 'msvc' ? '/clang:' : ''

# Each source is cythonized once. One with several targets is compiled for each, as <name>_<target>.
# The largest come first, so that no core waits for them at the end.
# The fields: the package that it is installed in, its name for Cython, its source and its targets.
modules = [
  ['jeffreys._native', 'jeffreys._native.search.search', '_native/search/search.pyx', targets],
  ['jeffreys._native', 'jeffreys._native.sums.sums', '_native/sums/sums.pyx', targets],
  ['jeffreys._native', 'jeffreys._native.kernels', '_kernels.pyx', targets],
  ['jeffreys._native.common', 'jeffreys._native.common.team', '_native/common/team.pyx', {'': []}],
  ['jeffreys._native', 'jeffreys._native.cpu', '_native/simd/cpu.pyx', {'': []}],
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
    arguments = common + [f'-DPyInit_@name@=PyInit_@built@', '-DJEFFREYS_' + target.to_upper()]
    foreach flag : rounding + flags
      arguments += prefix + flag
    endforeach
    py.extension_module(
      built,
      generated,
      c_args: arguments,
      dependencies: libm,
      install: true,
      subdir: package.replace('.', '/'),
    )
  endforeach
endforeach
