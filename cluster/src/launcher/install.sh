# shellcheck shell=sh
# Starts a node from this user's cached copy of one build, and first takes that build from standard input if
# there is no intact copy. install.rs supplies the arguments and reads the lines that `say` prints.

checksum=$1
bytes=$2
machine=$3

say() {
    # A login script may have left a line unfinished.
    printf '\nspilljoin-install\t%s\n' "$1"
}

# Gives up, with a word for the reason and at most two details.
refuse() {
    say "$(printf '%s\t%s\t%s' "$1" "$(one_line "${2-}")" "$(one_line "${3-}")")"
    exit 1
}

one_line() {
    printf '%s' "$1" | tr '\t\n' '  ' | cut -c 1-500
}

choose_checksum_tool() {
    for tool in sha256sum 'shasum -a 256' 'openssl dgst -sha256 -r'; do
        if command -v "${tool%% *}" >/dev/null; then return; fi
    done
    refuse no-checksum-tool
}

is_intact() {
    [ -f "$1" ] && [ ! -L "$1" ] && [ "$($tool <"$1" | cut -c 1-64)" = "$checksum" ]
}

# Makes a directory unless it exists, and refuses one in which anybody else could swap the binary.
make_private() {
    if ! said=$(mkdir -p "$1" 2>&1) && [ ! -e "$1" ] && [ ! -L "$1" ]; then
        return 1
    fi
    # shellcheck disable=SC2012 # Only ls shows a mode and an owner in the same way on every system.
    found=$(ls -ldn "$1" | awk '{ print $1 ", owner " $3 }')
    case $found in
        d???--[-S]---*", owner $user") ;;
        *) refuse not-private "$1" "$found" ;;
    esac
}

# Sets `cache`. A relative XDG_CACHE_HOME is to be ignored, and a missing home is not ours to make.
choose_cache() {
    case ${XDG_CACHE_HOME-} in
        /*) cache=$XDG_CACHE_HOME/spilljoin ;;
        *) if [ -d "${HOME-}" ]; then cache=$HOME/.cache/spilljoin; else cache=; fi ;;
    esac
    if [ -n "$cache" ] && make_private "$cache" && [ -w "$cache" ]; then return; fi
    cache=${TMPDIR:-/tmp}/spilljoin-$user
    make_private "$cache" || refuse cannot-store "$cache" "$said"
}

# Copies the binary to `part`, and reports after every few reads, so that a slow link does not look dead.
receive() {
    block=65536
    received=0
    say wants-binary
    while [ "$received" -lt "$bytes" ]; do
        # A read gives at most a block. Asking for more reads than are sure to come would wait for ever.
        reads=$((bytes - received > 4 * block ? 4 : 1))
        said=$(dd bs=$block count=$reads 2>&1 >>"$part") ||
            refuse cannot-store "$cache" "$(printf '%s\n' "${said:-the write failed}" | head -n 1)"
        before=$received
        received=$(($(wc -c <"$part")))
        [ "$received" -gt "$before" ] || refuse cut-short "$received" "$bytes"
        say progress
    done
}

# Gives `part` its name. Hosts that share a home do this at the same time, and over NFS a program crashes if
# its file is replaced. So a link is tried first, which never replaces anything.
publish() {
    make_private "$cache/$checksum" || refuse cannot-store "$cache" "$said"
    if [ ! -e "$binary" ] && ln "$part" "$binary" 2>/dev/null; then return; fi
    if is_intact "$binary"; then return; fi
    said=$(mv -f "$part" "$binary" 2>&1) || refuse cannot-store "$cache" "$said"
}

install_binary() {
    # A shell that is killed outright cannot remove its part.
    find "$cache" -name 'part.*' -type f -mtime +0 -exec rm -f {} + 2>/dev/null
    said=$(mktemp "$cache/part.XXXXXXXXXX" 2>&1) || refuse cannot-store "$cache" "$said"
    part=$said
    trap 'rm -f "$part"' EXIT
    trap 'exit 1' HUP INT PIPE TERM
    receive
    is_intact "$part" || refuse altered
    chmod 700 "$part"
    publish
    rm -f "$part"
    trap - EXIT HUP INT PIPE TERM
}

# Once the node has replaced this shell, nobody would be left to say why it did not start.
check_that_it_runs() {
    [ -x "$binary" ] || chmod 700 "$binary"
    [ -x "$binary" ] || refuse noexec "$cache"
    said=$("$binary" --version 2>&1 </dev/null) || refuse cannot-run "${said:-exit status $?}"
}

say progress
[ "$(uname -sm)" = "$machine" ] || refuse other-machine "$(uname -sm)" "$machine"
choose_checksum_tool
user=$(id -u)
users_umask=$(umask)
umask 077
choose_cache
binary=$cache/$checksum/spilljoin
if [ -e "$cache/$checksum" ]; then make_private "$cache/$checksum"; fi
is_intact "$binary" || install_binary
say progress
check_that_it_runs
# The node's output files get the permissions that they would have had without this script.
umask "$users_umask"
exec "$binary" node
