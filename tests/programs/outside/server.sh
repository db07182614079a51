# shellcheck shell=sh
# What the parts that run a server have in common. They keep its pid in $server.

server=
trap '[ -z "$server" ] || kill "$server"' EXIT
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
