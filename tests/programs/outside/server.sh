# shellcheck shell=sh
# What the parts that run a server have in common. They keep its pid in $server, and that of
# any other in $helper.

server=
helper=
trap '[ -z "$server$helper" ] || kill $server $helper' EXIT
trap 'exit 130' HUP INT TERM

free_port() {
    /usr/bin/python3 -c 'import socket
with socket.create_server(("127.0.0.1", 0)) as listener:
    print(listener.getsockname()[1])'
}

# Repeats a command until it succeeds, for a minute at most.
await() {
    tries=600
    until "$@" >/dev/null 2>&1; do
        tries=$((tries - 1))
        if [ $tries -eq 0 ]; then
            echo "gave up waiting for: $*" >&2
            exit 1
        fi
        sleep 0.1
    done
}

# Sends the server a signal, and prints how it ended.
stop_server() {
    kill -s "$1" "$server"
    status=0
    wait "$server" || status=$?
    server=
    echo "the server ended with status $status"
}

fetch() {
    curl --disable --silent --show-error --noproxy '*' "$@"
}

# digest LABEL URL: fetches all that curl's pattern names, 40 at a time, and sums up the answers.
digest() {
    mkdir answers
    fetch --compressed --parallel --parallel-max 40 --output 'answers/#1' \
        --write-out '%{http_code}\n' "$2" >codes
    ! grep -v 200 codes >&2 || exit 1
    echo "$1: $(wc -l <codes) answers, $(cat answers/* | cksum)"
    rm -r answers
}

# Words to put before a server that will not run as root. Under them root keeps its own files.
# shellcheck disable=SC2034 # for the parts
if [ "$(id -u)" -eq 0 ]; then
    not_root='unshare --map-user=65534 --map-group=65534'
else
    not_root=
fi
