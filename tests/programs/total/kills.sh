# shellcheck shell=sh
# What the parts that run under one --total have in common. Each is given the command's path, and
# prints one line about what it saw.
#
# The program runs below a shell that stays, with no heap of ours, until the count has been read.

# shellcheck source=tests/programs/outside/server.sh
. "$(dirname "$0")/../outside/server.sh"
slabmalloc=$1
KILLS=12
MIB=1048576
# shellcheck disable=SC2034 # for the parts
NGINX_PATHS='access_log off; client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;'

fail() {
    echo "$*" >&2
    exit 1
}

# start_under TOTAL COMMAND...: the command's pid goes to $server.
start_under() {
    total=$1
    shift
    # shellcheck disable=SC2016 # for the inner shell
    "$slabmalloc" run --total "$total" -- sh -c 'echo "$SLABMALLOC_BUDGET" >budget
        "$@" & echo $! >pid; exec env -i sleep 3600' sh "$@" >&2 &
    helper=$!
    await test -s pid
    server=$(cat pid)
}

# figure FILTER: applies jq to the budget.
figure() {
    "$slabmalloc" stat --json "$(cat budget)" | jq --raw-output ".budgets[0] | $1"
}

holds() {
    [ "$(figure "$1")" = true ]
}

# Kills one of the budget's processes whose name starts so, other than the first process.
kill_one() {
    victim=$(figure ".owners[] | select(.name | startswith(\"$1\")) | .pid" |
        grep -vx "$server" | shuf -n 1)
    [ -n "$victim" ] && kill -s KILL "$victim" 2>/dev/null
}

# torment NAME URL: asks for more than the total at once, while workers are killed. The pages at
# URL?0 and URL?1 take little memory and much. Afterwards the server must still answer.
torment() {
    for _ in $(seq $KILLS); do
        fetch --parallel --parallel-immediate --max-time 60 "$2?1&[1-6]" >/dev/null 2>&1 &
        sleep "0.0$(shuf -i 10-99 -n 1)"
        await kill_one "$1"
        wait $! || true
    done
    for _ in $(seq 50); do
        holds '.refusals == 0' || break
        fetch --parallel --parallel-immediate --max-time 60 "$2?1&[1-6]" >/dev/null 2>&1 || true
    done
    await fetch --fail "$2?0"
    holds '.refusals > 0' || fail "the limit was never met"
}

# Once the program has ended: the limit held, the count is at zero, and the budget goes.
conclude() {
    server=
    await holds '.processes == 0 and .used_bytes == 0'
    holds ".peak_bytes <= .capacity and .peak_bytes > 8 * $MIB" || fail "the peak is wrong"
    "$slabmalloc" check "$(cat budget)" >&2
    figure "\"peak \(.peak_bytes / $MIB | floor) of \(.capacity / $MIB) MiB, \(.refusals) refusals,\"
        + \" $KILLS kills, 0 bytes left\""
    kill "$helper"
    wait "$helper" || true
    helper=
    ! "$slabmalloc" stat "$(cat budget)" >&2 || fail "the budget is still there"
}
