#!/bin/sh
# Installation on a network without internet.
#   offline.sh pack FOLDER             on a connected machine of the same system and Python, in a checkout
#   offline.sh install FOLDER TARGET   on the plant's machine, with that folder copied over
set -eu
case "${1:-}" in
pack)
    python3 -m pip wheel --quiet --wheel-dir "$2" "$(dirname "$0")/.."
    cp "$0" "$2/"
    ;;
install)
    python3 -m venv "$3"
    "$3/bin/pip" install --quiet --no-index --find-links "$2" drto-server
    ;;
*)
    echo "usage: $0 pack FOLDER | install FOLDER TARGET" >&2
    exit 2
    ;;
esac
