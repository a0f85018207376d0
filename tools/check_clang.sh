#!/usr/bin/env bash
# Compile the SIMD headers for Windows and macOS, with each backend. Nothing is linked or run.
# Usage: check_clang.sh FOLDER, where the folder has the C headers of those systems that Zig ships.
set -euo pipefail
cd "$(dirname "$0")/.."
object=$(mktemp --suffix=.obj)
trap 'rm -f "$object"' EXIT

while read -r cpu backend flags; do
    common=("-DJEFFREYS_$backend" -Isrc -Werror -Wno-unused-function -c)
    gnu=(-ffp-contract=off -includesrc/jeffreys/_native/simd/cpu.h $flags)
    # MinGW's headers stand in for Microsoft's, and need a version of GNU C.
    clang-19 --driver-mode=cl "--target=$cpu-pc-windows-msvc" "${common[@]}" "${gnu[@]/#//clang:}" \
        /O2 /clang:-fgnuc-version=12 -imsvc "$1/any-windows-any" "/Fo$object" tests/native/vectors.c
    clang-19 "--target=$cpu-apple-macos11" "${common[@]}" "${gnu[@]}" \
        -O3 -idirafter "$1/any-darwin-any" -nostdlibinc -o "$object" tests/native/vectors.c
    echo "$cpu, $backend: compiles for Windows and macOS"
done <<END
x86_64 BASELINE
x86_64 AVX2 -mavx2 -mfma -mf16c
x86_64 AVX512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma
aarch64 BASELINE
aarch64 NEON
END
