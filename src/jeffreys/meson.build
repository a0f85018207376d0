py.install_sources(
  '__init__.pxd',
  '__init__.py',
  '__main__.py',
  '_backend.py',
  '_config.py',
  '_divergence.py',
  '_kernels.pyi',
  '_metrics.py',
  '_special.py',
  'cython_api.pxd',
  'cython_api.pyi',
  'py.typed',
  subdir: 'jeffreys',
)
foreach package : [
  '_centroid', '_cli', '_cluster', '_data', '_estimators', '_native', '_neighbors',
  '_reference', '_search', '_utils',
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
cython = [
  py, '-m', 'cython', '-3', '--depfile', '-I', meson.project_source_root() / 'src',
  '-X', 'boundscheck=False,wraparound=False,cdivision=True,auto_pickle=False,binding=False',
  '@INPUT@', '-o', '@OUTPUT@', '--module-name',
]

# No -ffast-math and no implicit fusing: the kernels rely on the rounding of each operation.
common = [
  '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=off',
  '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION', '-I' + numpy_include.stdout().strip(),
  '-I' + meson.project_source_root() / 'src',
]
targets = {'baseline': []}
if host_machine.system() in ['windows', 'cygwin']
  # GCC aligns the stack there to 16 bytes only, so a wider vector that is spilled can crash.
  warning('AVX kernels cannot be built safely on Windows, so only the baseline ones are built.')
elif host_machine.cpu_family() == 'x86_64'
  targets += {
    'avx2': ['-DJEFFREYS_AVX2', '-mavx2', '-mfma'],
    'avx512': [
      '-DJEFFREYS_AVX512', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma',
      '-mprefer-vector-width=512',
    ],
  }
endif

# Each kernel is built once for each target, as jeffreys._native.<name>_<target>.
kernels = {
  'kernels': '_kernels.pyx',
  'dense_sums': '_native/sums/dense_sums.pyx',
  'cluster_sums': '_native/sums/cluster_sums.pyx',
  'mixture_sums': '_native/sums/mixture_sums.pyx',
  'sparse_sums': '_native/sums/sparse_sums.pyx',
  'dense_search': '_native/search/dense_search.pyx',
  'sparse_search': '_native/search/sparse_search.pyx',
  'screen_search': '_native/search/screen_search.pyx',
  'screen_axes': '_native/search/screen_axes.pyx',
  'sweep_search': '_native/search/sweep_search.pyx',
  'screen_seeding': '_native/search/screen_seeding.pyx',
  'tree_building': '_native/search/tree_building.pyx',
  'tree_search': '_native/search/tree_search.pyx',
}
modules = {
  'cython_api': ['jeffreys', 'cython_api.pyx', []],
  'cpu': ['jeffreys._native', '_native/simd/cpu.pyx', 'avx2' in targets ? ['-DJEFFREYS_WIDE'] : []],
}
foreach kernel, source : kernels
  foreach target, flags : targets
    modules += {f'@kernel@_@target@': ['jeffreys._native', source, flags]}
  endforeach
endforeach

libm = cc.find_library('m', required: false)
foreach name, module : modules
  package = module[0]
  generated = custom_target(
    input: module[1],
    output: name + '.c',
    depfile: name + '.c.dep',
    command: cython + [f'@package@.@name@'],
  )
  py.extension_module(
    name,
    generated,
    c_args: common + module[2],
    dependencies: libm,
    install: true,
    subdir: package.replace('.', '/'),
  )
endforeach
