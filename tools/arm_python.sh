#!/usr/bin/env bash
# Unpack Debian's aarch64 Python in a folder, with some packages. It leaves there `python`, which
# runs it under qemu, and `cross.ini`, with which Meson builds for it.
# Usage: arm_python.sh FOLDER HOST_PYTHON ARGUMENTS_OF_PIP...
set -euo pipefail
mkdir -p "$1"
folder=$(cd "$1" && pwd)
host=$2
shift 2

# apt keeps these lists and files apart, so the system gains no second architecture.
mkdir -p "$folder"/apt/{lists,archives}/partial
touch "$folder/apt/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o "APT::Sandbox::User=$(id -un)" -o "Dir::State=$folder/apt" -o "Dir::Cache=$folder/apt"
    -o "Dir::State::status=$folder/apt/status" -o Dir::Etc::parts=/dev/null)
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends python3 libpython3-dev libstdc++6
root=$folder/root
for package in "$folder"/apt/archives/*.deb; do dpkg -x "$package" "$root"; done
[ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
rm -r "$folder/apt"
version=$(readlink "$root/usr/bin/python3" | sed s/python//)

# The script is sys.executable, so the processes that tests start are emulated too.
# Neoverse N1 has no SVE, whose emulation is slow.
cat > "$folder/python" <<END
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$folder/packages\${PYTHONPATH:+:\$PYTHONPATH}"
exec qemu-aarch64-static -cpu neoverse-n1 -L "$root" -0 "$folder/python" "$root/usr/bin/python3" "\$@"
END
chmod +x "$folder/python"

cat > "$folder/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
python = '$folder/python'
strip = 'aarch64-linux-gnu-strip'

[built-in options]
c_args = ['-g1', '-idirafter', '$root/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END

"$host" -m pip --quiet --disable-pip-version-check install --upgrade --target "$folder/packages" \
    --python-version "$version" --only-binary :all: --platform manylinux_2_28_aarch64 \
    --platform manylinux2014_aarch64 "$@"
