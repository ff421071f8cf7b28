#!/bin/sh
# Installs this bundle and starts its node. Run it as root, and again for each newer bundle.
#
# It needs Python 3.11 or later with venv; name another with PYTHON=/path/to/python. pip fetches
# the libraries, unless a folder `wheels` beside this script holds them.
set -eu
umask 022
cd -- "$(dirname -- "$0")"

# SETTINGS

venv=/opt/agentd
home=/etc/agentd/$instance
shipped=$home/.shipped # checksums of what the last bundle had
models=/var/lib/agentd-model
unit=agentd@$instance.service
drop_in=/etc/systemd/system/$unit.d/bundle.conf
python=${PYTHON:-python3}
groups=
package_is_new=
kept_settings=

say() { printf '%s\n' "$*"; }
fail() { say "error: $*" >&2; exit 1; }
checksum() { sha256sum <"$1"; }

# A running node, or a power cut, never meets half a file.
put() {
    install -D -m "$1" -- "$2" "$3.new"
    sync -- "$3.new"
    mv -f -- "$3.new" "$3"
}

check_device() {
    [ "$(id -u)" = 0 ] || fail "run this as root"
    for file in "$wheel" "$@"; do
        [ -f "$file" ] || fail "the bundle lacks $file; copy the whole folder"
    done
    [ "$node" != monitor ] || return 0
    [ -d /run/systemd/system ] || fail "this machine does not run systemd"
    version=$(systemctl --version | sed -n '1s/^systemd \([0-9]*\).*/\1/p')
    [ "$version" -ge 247 ] || fail "systemd $version cannot pass a secret; 247 or later can"
}

# The service's user is made anew at each start, so it can own nothing. It reads the live file
# as anyone may, or else through the groups of the file and of its folders.
check_live_file() {
    [ -z "$lent_folder" ] || [ -d "$lent_folder" ] ||
        fail "$lent_folder does not exist; make it, since the node is lent that folder at start"
    for file in "$live_file" "$live_file-wal" "$live_file-shm" "$(last_live_file)"; do
        check_path "$file"
    done
}

# Of a folder or a pattern, one file stands for all.
last_live_file() {
    IFS=
    # shellcheck disable=SC2086
    if [ -d "$live_file" ]; then set -- "$live_file"/*; else set -- $live_file; fi
    shift $(($# - 1))
    say "$1"
}

check_path() {
    path=$1 permission=r
    while [ "$path" != / ]; do
        if [ -e "$path" ] && ! allows "o=$permission"; then
            group=$(stat -L -c %g -- "$path")
            if [ "$group" = 0 ] || ! allows "g=$permission"; then
                fail "the node could not read $live_file; open $path to a group other than" \
                    "root's (chgrp, chmod g+$permission) or to all (chmod o+$permission)"
            fi
            case "$groups " in
            *" $group "*) ;;
            *)
                say "The node joins the group $(stat -L -c %G -- "$path"), to get at $path."
                groups="$groups $group"
                ;;
            esac
        fi
        [ "$path" != "$lent_folder" ] || break
        path=$(dirname -- "$path") permission=x
    done
}

allows() { [ -n "$(find -L "$path" -maxdepth 0 -perm "-$1")" ]; }

make_venv() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later; install one, or name it with PYTHON=..."
    case $("$python" -c 'import sys; print(sys.base_prefix)') in
    /home/* | /root/*) fail "the service cannot see $python, in a home; try PYTHON=/usr/bin/python3" ;;
    esac
    "$python" -m venv --clear "$venv" ||
        fail "cannot make a virtual environment; on Debian, run: apt install python3-venv"
}

pip_install() { "$venv/bin/pip" install --quiet --disable-pip-version-check "$@" "./$wheel$extras"; }

install_package() {
    # This also finds an environment that an upgrade of the system's Python has broken.
    "$venv/bin/python" -c 'import pip' 2>/dev/null || make_venv
    [ "$(checksum "$wheel")$extras" != "$(cat "$venv/wheel.sha256" 2>/dev/null)" ] || return 0
    say "Installing agentd in $venv."
    if [ -d wheels ]; then set -- --no-index --find-links wheels; fi
    pip_install "$@" || fail "pip failed; with no network, put the libraries in $PWD/wheels"
    pip_install --force-reinstall --no-deps # other code may have the same version number
    say "$(checksum "$wheel")$extras" >"$venv/wheel.sha256"
    [ -e /usr/local/bin/agentd ] || ln -sf "$venv/bin/agentd" /usr/local/bin/agentd
    package_is_new=yes
}

install_files() {
    install -d -m 700 /etc/agentd
    install -d -m 755 "$home" "$home/data" "$home/keys"
    for file in "$@"; do
        case $file in
        *.secret) put 600 "$file" "$home/$file" ;;
        data/*) install_data "$file" ;;
        keys/*) put 644 "$file" "$home/$file" ;;
        *) install_settings "$file" ;;
        esac
    done
    remove_old_data
    # A topology that was edited here may name a node whose key was put here too.
    [ -z "$kept_settings" ] || return 0
    for key in "$home"/keys/*.pub "$home"/keys/.*.pub; do
        [ -e "keys/${key##*/}" ] || rm -f -- "$key"
    done
}

# Whether the file $1 is what the last bundle had as $2. Older installers kept that beside the file.
is_as_shipped() { checksum "$1" | grep -qsxF -f - -- "$shipped/$2" "$home/$2.sha256"; }
is_edited() { [ -e "$home/$1" ] && ! cmp -s -- "$1" "$home/$1" && ! is_as_shipped "$home/$1" "$1"; }
keep() { say "Keeping $home/$1, which was changed here. To take the bundle's, delete it first."; }

take() {
    put 644 "$1" "$home/$1"
    mkdir -p -- "$(dirname -- "$shipped/$1")"
    checksum "$1" >"$shipped/$1"
    rm -f -- "$home/$1.sha256"
}

# In a folder of data, a file that the bundle has since dropped or renamed would still be read.
remove_old_data() {
    [ -d data ] && [ -d "$shipped/data" ] || return 0
    (cd -- "$shipped" && find data -type f) | while IFS= read -r file; do
        if [ ! -e "$file" ] && [ -e "$home/$file" ] && is_as_shipped "$home/$file" "$file"; then
            rm -- "$home/$file" "$shipped/$file"
        fi
    done
}

# Rows that were added on this device exist nowhere else.
install_data() { if is_edited "$1"; then keep "$1"; else take "$1"; fi; }

# An edit stands until a bundle brings another file. That one wins, as the other nodes get it too.
install_settings() {
    if is_edited "$1"; then
        if is_as_shipped "$1" "$1"; then
            keep "$1"
            kept_settings=yes
            return 0
        fi
        saved=$(mktemp -- "$home/$1.$(date +%Y-%m-%d).XXX")
        put 644 "$home/$1" "$saved"
        say "Replacing $home/$1, which may have been changed here. The old one is $saved."
    fi
    take "$1"
}

# The outer folder lets only readers in. The node is lent the inner one, past that door.
share_model() {
    for group in agentd-node agentd-model; do
        getent group "$group" >/dev/null || groupadd --system "$group"
    done
    install -d -m 750 -g agentd-model "$models"
    install -d -m 775 -g agentd-node "$models/$instance"
}

start_service() {
    put 644 agentd@.service /etc/systemd/system/agentd@.service
    put 644 bundle.conf "$drop_in"
    [ -z "$groups" ] || say "SupplementaryGroups=${groups# }" >>"$drop_in"
    systemctl daemon-reload
    systemctl enable --quiet "$unit"
    if [ -n "$package_is_new" ]; then systemctl stop "$unit"; fi
    restart_others
    if ! systemctl restart "$unit" 2>/dev/null; then
        journalctl --sync
        journalctl --unit "$unit" --lines 8 --output cat --no-pager >&2
        fail "$unit did not start; it keeps trying, so mend what is said above"
    fi
    say "$unit is running. Look at it with: systemctl status $unit"
    say "Members of the group agentd-model can read $models/$instance/model.json."
}

# The nodes on one device share the package, and must not run on a mix of old and new code.
restart_others() {
    [ -z "$package_is_new" ] || systemctl try-restart 'agentd@*.service' || true
}

check_device "$@"
[ -z "$live_file" ] || check_live_file
install_package
install_files "$@"
if [ "$node" = monitor ]; then
    restart_others
    say "Watch the network with: sudo agentd monitor $home/topology.yaml"
else
    share_model
    start_service
fi
