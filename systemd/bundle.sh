#!/usr/bin/env bash
set -euo pipefail

usage() {
  cat <<'END'
Gather all that a board with no network needs into one new folder. Run it on any machine that
has Python 3.11 or later and can reach the package index.

usage: bundle.sh FOLDER [--arch ARCH] [--python-version X.Y]

  --arch ARCH           the board's `uname -m` (default: aarch64)
  --python-version X.Y  the board's Python (default: 3.11, as in Debian 12)

Example: systemd/bundle.sh /media/stick/chainage
END
}

fail() { echo "bundle.sh: $*" >&2; exit 2; }

folder='' arch=aarch64 version=3.11
while (($#)); do
  case $1 in
    --arch) arch=${2:-}; shift ;;
    --python-version) version=${2:-}; shift ;;
    -h | --help) usage; exit ;;
    -*) fail "$1: unknown option. See --help." ;;
    *) [[ -z $folder ]] || fail "give one folder."; folder=$1 ;;
  esac
  shift || fail "the last option needs a value."
done
[[ -n $folder ]] || fail "give the folder to make. See --help."
[[ ! -e $folder ]] || fail "$folder: exists already. Give a new name."

checkout=$(dirname "$(dirname "$(realpath "$0")")")
scratch=${folder%/}.part$$
mkdir -- "$scratch"
trap 'rm -rf "$scratch"' EXIT

# pip does not take an older manylinux tag for a newer one. glibc 2.36 is Debian 12's.
platforms=(--platform "manylinux2014_$arch")
for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_$arch"); done

python3 -m pip wheel --quiet --no-deps --wheel-dir "$scratch/wheels" "$checkout"
# With pip in the bundle, the board needs nothing but Python itself.
python3 -m pip download --quiet --dest "$scratch/wheels" --only-binary=:all: "${platforms[@]}" \
  --python-version "$version" "$(echo "$scratch"/wheels/chainage-*.whl)[ubx,can]" pip
(cd "$scratch/wheels" && sha256sum -- *.whl >SHA256SUMS)
cp -r "$checkout/systemd" "$checkout/docs" "$scratch"
mv -T "$scratch" "$folder"
echo "Copy $folder to the board, and there run: sudo bash $(basename "$folder")/systemd/install.sh"
