#!/usr/bin/env bash
set -euo pipefail

usage() {
  cat <<'END'
Install or upgrade Chainage. Configuration, state and recordings are always kept.

usage: install.sh [--root FOLDER] [--python PATH] [--rollback]

  --root FOLDER  try it out: write only under FOLDER, and start nothing. It needs no root.
                 The result cannot be moved, so install a disk image inside its chroot
  --python PATH  the interpreter to use (default: python3)
  --rollback     go back to the release before the last upgrade

From a checkout, it fetches the dependencies. From a folder made by bundle.sh, it needs no network.

Example: sudo systemd/install.sh
END
}

PARTS=(daemon brake cab advise)

fail() { echo "install.sh: $*" >&2; exit 2; }

read_options() {
  root='' python=python3 rollback=false
  while (($#)); do
    case $1 in
      --root)
        # An unset variable in the caller's script must not mean the real system.
        [[ -n ${2:-} ]] || fail "--root needs a folder."
        root=$(realpath -m -- "$2")
        [[ $root != / ]] || fail "--root / is the real system. Leave --root out to install there."
        [[ $root != *[\"\\]* ]] || fail "--root may hold no quote or backslash."
        shift ;;
      --python) [[ -n ${2:-} ]] || fail "--python needs a path."; python=$2; shift ;;
      --rollback) rollback=true ;;
      -h | --help) usage; exit ;;
      *) fail "$1: unknown option. See --help." ;;
    esac
    shift
  done
}

check_board() {
  [[ -n $root || $EUID == 0 ]] || fail "run this as root, or try it with --root FOLDER."
  command -v systemd-sysusers >/dev/null || fail "systemd is not installed."
  "$python" -I -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "$python is not Python 3.11 or later. Name another with --python."
  "$python" -I -c 'import sys; sys.exit(sys.maxsize < 2**32)' ||
    fail "$python is a 32-bit program. numba needs a 64-bit system."
  local home
  home=$("$python" -I -c 'import os, sys; print(os.path.realpath(sys.base_prefix))')
  [[ -n $root || ! $home =~ ^/(home|root)/ ]] ||
    fail "the services cannot see a Python in $home. Try --python /usr/bin/python3."
}

# Releases are numbered, since a board with no clock battery does not know the date.
next_release() {
  local folder last=0
  for folder in "$prefix"/releases/*; do
    if [[ ${folder##*/} =~ ^[1-9][0-9]*$ ]] && ((${folder##*/} > last)); then last=${folder##*/}; fi
  done
  echo "$prefix/releases/$((last + 1))"
}

install_packages() {
  local release=$1 wheels=$source/wheels
  if [[ -d $wheels ]]; then
    (cd "$wheels" && sha256sum --quiet --check SHA256SUMS) ||
      fail "$wheels is damaged. Copy the bundle again."
    "$python" -I -m venv --without-pip "$release"
    local pip=("$wheels"/pip-*.whl)
    "$release/bin/python" -I "${pip[0]}/pip" install --isolated --quiet --no-cache-dir --no-index \
      --disable-pip-version-check --find-links "$wheels" "chainage[ubx,can]" ||
      fail "the bundle does not fit this board. Make it with: bundle.sh FOLDER --arch $(uname -m)" \
        "--python-version $("$python" -I -c 'import sys; print(*sys.version_info[:2], sep=".")')"
  else
    "$python" -I -m venv "$release"
    "$release/bin/python" -I -m pip install --quiet --no-cache-dir "${source}[ubx,can]" ||
      fail "the packages could not be installed. With no network, use bundle.sh."
  fi
  cp -r "$source/systemd" "$source/docs" "$release"
}

doctor() {
  NUMBA_CACHE_DIR=$1/kernels "$1/bin/chainage" doctor "${@:2}"
}

# Everything slow, and everything that can fail, comes before the running release is touched.
build_release() {
  local release=$1
  echo "Installing the packages into $release"
  install_packages "$release"
  echo "Compiling the kernels for this processor. On a small board this takes minutes."
  doctor "$release" --only kernels || fail "the new release does not run here."
  local check=(--only files --config "$config")
  if [[ -e $prefix/current ]] && doctor "$prefix/current" "${check[@]}" >/dev/null 2>&1; then
    doctor "$release" "${check[@]}" ||
      fail "the new release refuses files that the present one takes. Nothing was changed."
  fi
}

# Standard input becomes the file whole, or not at all, whenever the power is cut.
put() {
  mkdir -p "$(dirname "$1")"
  cat >"$1.new"
  chmod "${2:-644}" "$1.new"
  sync "$1.new"
  mv -T "$1.new" "$1"
}

link() {
  mkdir -p "$(dirname "$2")"
  ln -sfnr "$1" "$2.new"
  mv -T "$2.new" "$2"
}

# The ids come from the root folder's own passwd, which a trial does not share with this machine.
give_to_chainage() {
  ((EUID == 0)) || return 0
  chown -h "${@:2}" "$(awk -F: '$1 == "chainage" { print $3 ":" $4 }' "$root/etc/passwd")" "$1"
}

prepare_system() {
  local files=$1/systemd folder example
  put "$root/etc/sysusers.d/chainage.conf" <"$files/sysusers.conf"
  # It gives files to root, so it cannot run in an ordinary user's trial.
  ((EUID != 0)) || systemd-sysusers ${root:+"--root=$root"} chainage.conf
  mkdir -p "$root/var/lib/chainage"
  for folder in "$root"/var/lib/chainage/{state,recordings,supervision,advice}; do
    [[ -d $folder ]] || { mkdir -m 750 "$folder" && give_to_chainage "$folder"; }
  done
  if [[ ! -e $config ]]; then
    example=$(<"$files/chainage.toml")
    example=${example//\"\/var\//\""$root"/var/}
    put "$config" <<<"${example//\"\/dev\//\""$root"/dev/}"
  fi
  local rules=$root/etc/udev/rules.d/99-chainage.rules
  [[ -e $rules ]] || put "$rules" <"$files/99-chainage.rules"
}

# Each service has its own copy, so that none can change the code that another runs.
copy_kernels() {
  local part cache
  mkdir -p "$root/var/cache/chainage"
  for part in "${PARTS[@]}"; do
    cache=$root/var/cache/chainage/$part
    rm -rf "$cache.new"
    cp -r "$1/kernels" "$cache.new"
    give_to_chainage "$cache.new" -R
    rm -rf "$cache"
    mv -T "$cache.new" "$cache"
  done
}

# With the release's own kernels, `sudo chainage doctor` does not compile them all again.
launcher() {
  cat <<END
#!/usr/bin/env bash
release=$(printf %q "$prefix/current")
[[ ! -w \$release/kernels ]] || export NUMBA_CACHE_DIR=\${NUMBA_CACHE_DIR:-\$release/kernels}
exec "\$release/bin/chainage" "\$@"
END
}

switch_to() {
  local release=$1 unit units=()
  prepare_system "$release"
  sync -f "$release"
  copy_kernels "$release"
  for unit in "$release"/systemd/*.{service,target}; do
    put "$root/etc/systemd/system/${unit##*/}" <"$unit"
    units+=("${unit##*/}")
  done
  # An earlier release has no such flag, and no ports that need it.
  local allowed
  allowed=$(doctor "$release" --sandbox --config "$config" 2>/dev/null) || allowed="[Service]"
  put "$root/etc/systemd/system/chainage-daemon.service.d/ports.conf" <<<"$allowed"
  if [[ -e $prefix/current ]]; then
    link "$(realpath "$prefix/current")" "$prefix/previous"
  else
    # Only the first time: a unit that the integrator has disabled stays disabled.
    systemctl --quiet ${root:+"--root=$root"} enable "${units[@]}"
  fi
  link "$release" "$prefix/current"
  launcher | put "$root/usr/local/bin/chainage" 755
  sync -f "$root/etc" "$root/var" "$prefix"
}

remove_other_releases() {
  local folder
  for folder in "$prefix"/releases/*; do
    [[ $folder -ef $prefix/current || $folder -ef $prefix/previous ]] || rm -rf "$folder"
  done
}

restart() {
  if [[ -z $root && -d /run/systemd/system ]]; then
    systemctl daemon-reload
    # A container has no udevd.
    udevadm control --reload 2>/dev/null || true
    systemctl try-restart chainage-{daemon,brake,cab,advise}.service
  fi
}

main() {
  read_options "$@"
  check_board
  umask 022
  unset PYTHONPATH PYTHONHOME
  source=$(dirname "$(dirname "$(realpath "$0")")")
  prefix=$root/opt/chainage
  config=$root/etc/chainage/chainage.toml
  mkdir -p "$prefix/releases"
  exec 9<"$prefix"
  flock --nonblock 9 || fail "another installation is running."
  trap remove_other_releases EXIT

  local release
  if $rollback; then
    [[ -e $prefix/previous ]] || fail "there is no earlier release to go back to."
    release=$(realpath "$prefix/previous")
  else
    release=$(next_release)
    build_release "$release"
  fi
  switch_to "$release"
  restart
  echo "Installed $("$release/bin/chainage" --version) in $prefix/current."
  [[ -e $prefix/previous ]] || cat <<END
Next:
  1. Put line.map and train.toml in $root/etc/chainage, and edit chainage.toml there.
  2. Name the ports in $root/etc/udev/rules.d/99-chainage.rules.
  3. Run: systemctl start chainage.target, then: chainage doctor
END
}

main "$@"
