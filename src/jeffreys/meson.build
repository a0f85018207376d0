sources = ['_kernels', '_sums', '_assign', '_screen', '_sparse_sums', '_sparse_assign']

py.install_sources(
  '__init__.pxd',
  '__init__.py',
  '__main__.py',
  '_backend.py',
  '_config.py',
  '_cpu.pyi',
  '_divergence.py',
  '_neighbors.py',
  '_special.py',
  'cython_api.pxd',
  'cython_api.pyi',
  'py.typed',
  subdir: 'jeffreys',
)
foreach source : sources
  py.install_sources(source + '.pyi', subdir: 'jeffreys')
endforeach
foreach package : [
  '_centroid', '_cli', '_cluster', '_data', '_estimators', '_reference', '_search', '_utils',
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
]
targets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  targets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': [
      '-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma', '-mprefer-vector-width=512',
    ],
  }
endif

libm = meson.get_compiler('c').find_library('m', required: false)
modules = {'_cpu': ['_cpu', []], 'cython_api': ['cython_api', []]}
foreach source : sources
  foreach target, flags : targets
    modules += {f'@source@_@target@': [source, flags]}
  endforeach
endforeach

foreach name, recipe : modules
  generated = custom_target(
    input: recipe[0] + '.pyx',
    output: name + '.c',
    depfile: name + '.c.dep',
    command: cython + ['jeffreys.' + name],
  )
  py.extension_module(
    name,
    generated,
    c_args: common + recipe[1],
    dependencies: libm,
    install: true,
    subdir: 'jeffreys',
  )
endforeach
